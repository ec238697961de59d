"""The automobile problem."""
