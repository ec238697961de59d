"""Comparing finished runs, in tables and figures.

`comparison.py` lays the runs out and applies `statistics.py`. `tables.py` makes tables of that,
`formats.py` spells them, and `report.py` writes the files.
"""
