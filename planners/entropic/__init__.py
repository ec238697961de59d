"""The entropic risk, and EVaR, which searches over its beta."""
