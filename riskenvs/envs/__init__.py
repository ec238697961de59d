"""The Gymnasium environment that samples a model, and its vector twin."""

from riskenvs.envs.env import MDPEnv

__all__ = ["MDPEnv"]
