"""Rollouts, estimates with confidence intervals, and checks of exact values against them."""

from riskenvs.montecarlo.checking import check
from riskenvs.montecarlo.estimation import estimate
from riskenvs.montecarlo.results import Check, Estimate, Rollouts
from riskenvs.montecarlo.rollout_arrays import rollouts

__all__ = ["Check", "Estimate", "Rollouts", "check", "estimate", "rollouts"]
