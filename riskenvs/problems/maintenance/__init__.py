"""The maintenance problem."""
