"""The built-in problems. Each has its model and features in `env.py`, and a `picture.py`."""
