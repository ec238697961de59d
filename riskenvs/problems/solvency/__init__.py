"""The solvency problem."""
