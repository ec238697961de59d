"""Comparing finished runs, in tables and figures."""
