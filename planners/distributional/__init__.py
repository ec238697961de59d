"""A given policy's return distribution, by moving probability forwards from the start."""
