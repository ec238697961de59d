"""The baselines. Each is `function(run, **keywords) -> (agent, env)`, like a user's own agent.

Run files hold these functions' paths, and saved networks name classes of this folder, so neither
may move.
"""

import hashlib

# Name: (function, version). Functions are named in text, so that this table does not load torch.
# Raise a version when a seeded run's result changes. A sweep never mixes two versions.
_BASELINES = {
    "random": ("planned:random", 1),
    "mean-optimal": ("planned:mean_optimal", 1),
    "optimal": ("planned:optimal", 1),
    "ppo": ("neutral:ppo", 1),
    "a2c": ("neutral:a2c", 1),
    "dqn": ("neutral:dqn", 1),
    "maskable-ppo": ("neutral:maskable_ppo", 1),
    "qr-dqn": ("neutral:qr_dqn", 1),
    "risk-q-learning": ("q_learning:risk_q_learning", 1),
    "cvar-qr-dqn": ("quantiles:cvar_qr_dqn", 1),
    "risk-ppo": ("risk_ppo:risk_ppo", 1),
    "model-based": ("model_based:model_based", 1),
    "budget-qr-dqn": ("budget_quantiles:budget_qr_dqn", 1),
    "cvar-pg": ("cvar_pg:cvar_pg", 1),
    "ppo-lagrangian": ("ppo_lagrangian:ppo_lagrangian", 2),
}
# The first release recorded a hash of each module's source. That hash now stands for version 1.
_FIRST_HASHES = {
    "planned": "cc520904e9b06d5f897ad282cb8c5f286e51e5be1ef0774039a747a43c6b9ee1",
    "neutral": "a8b96e3ef7f5dbfb16989b2baf828c7ff8c39b699449f1d3d656680c7b77b268",
    "q_learning": "edbdba0cc7d09723f8f4843ae13ebe5450091c7a462021d19fd64fc380bec63f",
    "quantiles": "14b9d5cd5610aa1a323b83f0a7f185213aa88aca360dd28378724dfe69d595ed",
    "risk_ppo": "c992e96a3dc52dab53e05f7b7c0e13c58230eb3eeb75cd069a602324cb4d1fc8",
}

AGENTS = {name: f"{__name__}.{function}" for name, (function, _) in _BASELINES.items()}


def version_hash(function: str) -> str | None:
    """What a run file holds as a baseline's `source_hash`. None for any other function."""
    for own, version in _BASELINES.values():
        if function == f"{__name__}.{own}":
            digest = hashlib.sha256(f"{own} version {version}".encode()).hexdigest()
            return _FIRST_HASHES.get(own.partition(":")[0], digest) if version == 1 else digest
    return None
