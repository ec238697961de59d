"""Long compiled runs of a model, for its gain."""

from collections.abc import Callable
from concurrent.futures import CancelledError

import numpy as np

from planners import MDP, Policy
from planners.internal import IndexedMDP, StochasticPolicy, TablePolicy, as_model, threads
from riskenvs.montecarlo.burn_in import RunLengths
from riskenvs.montecarlo.estimators.tallies import Moments
from riskenvs.montecarlo.samplers.kernels import advance
from riskenvs.montecarlo.samplers.model import ModelSampler
from riskenvs.montecarlo.statistics import Return

# These fix how results are grouped, so they must not depend on the number of threads.
_RUNS_PER_JOB, _STEPS_PER_CALL = 256, 2**12


class ModelRuns(ModelSampler):
    """Plays a stored policy on the model itself, and any other through its `chain`."""

    def __init__(self, model: MDP, policy: Policy, chain: IndexedMDP, plan: RunLengths) -> None:
        if not isinstance(policy, TablePolicy | StochasticPolicy):
            model, policy = as_model(chain)
        super().__init__(model, policy, Return(), plan.runs, records=False)
        self._plan, self._world = plan, self._world._replace(counts_ticks=False)

    def averages(self, seed: np.random.SeedSequence, report: Callable[[int], None]) -> Moments:
        """Of each run's reward per counted step."""
        with threads() as spread:
            try:
                firsts = range(0, self._plan.runs, _RUNS_PER_JOB)
                return Moments.pool(spread(lambda first: self._run(seed, first, report), firsts))
            finally:
                self._cancelled.set()

    def _run(
        self, seed: np.random.SeedSequence, first: int, report: Callable[[int], None]
    ) -> Moments:
        plan, world, script = self._plan, self._world, self._script
        assert script is not None
        count = min(_RUNS_PER_JOB, plan.runs - first)
        _, batch = self._begin(np.random.PCG64(seed).advance(first).random_raw(count))
        live = np.flatnonzero(~world.halts[batch.states])
        for step in range(0, plan.length, _STEPS_PER_CALL):
            if self._cancelled.is_set():
                raise CancelledError
            steps = np.arange(step, min(step + _STEPS_PER_CALL, plan.length))
            weights = (steps >= plan.warm_up) / plan.counted
            live = live[: advance(world, script, batch, batch.states, live, step, weights)]
            report(count * (step + len(steps)) // plan.length - count * step // plan.length)
        return Moments.of(batch.total)
