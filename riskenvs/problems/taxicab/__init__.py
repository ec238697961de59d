"""The taxicab problem."""
