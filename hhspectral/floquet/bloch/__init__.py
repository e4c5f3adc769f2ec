"""The modes of a periodic model at any wave vector."""
