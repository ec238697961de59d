"""The reservoir problem."""
