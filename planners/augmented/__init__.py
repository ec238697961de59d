"""Dynamic programming on the augmented MDP, whose state also holds the remaining target."""
