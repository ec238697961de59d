"""Exact values of every criterion, each with the size of the rewards that produce it.

The size is the expected total of |reward|, with outcomes weighted as the criterion weights them.
A probability is its own size. `optimum` and `achieved` in `values.py` pick the oracle for a model.
"""
