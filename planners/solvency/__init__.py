"""Solvency games, whose wealth is unbounded."""
