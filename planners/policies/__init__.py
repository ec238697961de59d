"""Ways to choose actions, from a table of states to a policy that tracks its remaining target."""
