"""Child processes that train, so that not even a segmentation fault reaches `bench` or Dask.

A child serves one run after another, which saves importing torch for each. It reads jobs from
its stdin and ends when that closes, so it never outlives its parent.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress

from riskenvs.benchmark.records import Record
from riskenvs.benchmark.running.training import Job, train

# The current folder goes on the path last of all, so that no file there hides our imports.
_COMMAND = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
# One thread for each run: the runs fill the cores, and sums keep their order.
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "PYTHONHASHSEED": "0",
}


class Trainers:
    """As many children as there are threads that call `train` at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._all: list[subprocess.Popen[bytes]] = []
        self._idle: list[subprocess.Popen[bytes]] = []
        self._is_closed = False

    def train(self, job: Job) -> Record:
        child = self._take()
        assert child.stdin is not None
        assert child.stdout is not None
        try:
            pickle.dump(job, child.stdin)
            child.stdin.flush()
            record: Record = pickle.load(child.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return Record(settings=job.settings, error=_cause_of_exit(_end(child)))
        if record.error:
            _end(child)  # The agent may have left it in any state.
        else:
            self._idle.append(child)
        return record

    def end_idle(self) -> None:
        with self._lock:
            while self._idle:
                _end(self._idle.pop())

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for child in self._all:
                child.kill()
                _end(child)

    def _take(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._is_closed:
                raise RuntimeError("The sweep has ended.")
            while self._idle:
                if (child := self._idle.pop()).poll() is None:
                    return child
            pipe = subprocess.PIPE
            environment = _ENVIRONMENT | os.environ
            child = subprocess.Popen(_COMMAND, stdin=pipe, stdout=pipe, env=environment)
            self._all.append(child)
            return child


def _end(child: "subprocess.Popen[bytes]") -> int:
    with suppress(subprocess.TimeoutExpired):
        for pipe in filter(None, [child.stdin, child.stdout]):
            with suppress(OSError):
                pipe.close()
        child.wait(5)
    child.kill()
    return child.wait()


def _cause_of_exit(status: int) -> str:
    if status < 0:
        return f"The run's process was ended by signal {-status} ({signal.strsignal(-status)})."
    return f"The run's process exited with status {status}."


def serve() -> None:
    """The child's main loop."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # An agent that prints or reads must not meet the pipes.
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    if hasattr(os, "register_at_fork"):  # A fork that kept the pipe open would hide a crash.
        os.register_at_fork(after_in_child=lambda: os.dup2(nothing, replies.fileno()))
    sys.path.append(os.getcwd())
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        record = train(jobs.get())
        sys.stdout.flush()
        pickle.dump(record, replies)
        replies.flush()
