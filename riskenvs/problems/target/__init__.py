"""The target problem."""
