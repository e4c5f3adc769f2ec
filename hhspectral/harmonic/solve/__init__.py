"""A driven response at one frequency, on a window that is shown to be wide enough."""
