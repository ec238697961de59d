"""Blackwell optimality, and the best policy for every discount."""
