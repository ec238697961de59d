"""The two plain expectations: the mean return, and the probability of ruin."""
