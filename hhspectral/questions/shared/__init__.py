"""Methods and estimates that several tables have in common."""
