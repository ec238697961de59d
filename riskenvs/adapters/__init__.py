"""The one way in for other people's agents, wrappers and environments.

Scoring and Monte Carlo both use it. Nothing here steps, patches or reseeds a user's environment:
agents play in private copies.
"""
