"""What several integrators share."""
