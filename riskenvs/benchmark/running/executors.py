"""Where runs happen. An executor takes jobs, and yields their records as they finish."""

from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Protocol

from riskenvs.benchmark.records import Record
from riskenvs.benchmark.running.trainers import Trainers
from riskenvs.benchmark.running.training import Job


class Executor(Protocol):
    def records(self, jobs: Sequence[Job]) -> Generator[Record, None, None]:
        """One record for each job, in any order. Closing the generator stops the rest."""


@dataclass(frozen=True)
class LocalExecutor:
    workers: int

    def records(self, jobs: Sequence[Job]) -> Generator[Record, None, None]:
        trainers, threads = Trainers(), ThreadPoolExecutor(self.workers)
        try:
            for future in as_completed([threads.submit(trainers.train, job) for job in jobs]):
                yield future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            trainers.close()
            threads.shutdown()
