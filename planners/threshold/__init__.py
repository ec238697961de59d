"""Meeting a target: the chance of it, and the expected amount by which it is missed."""
