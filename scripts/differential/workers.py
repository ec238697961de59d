"""Run seeds in other processes, so that a case that hangs or dies costs only itself."""

import multiprocessing
import signal
import time
from multiprocessing.connection import wait

from differential.cases import draw_case
from differential.trials import try_case
from differential.verdicts import Outcome, Verdict


def run_seeds(seeds, workers, seconds, is_ordinary):
    """Yield (seed, verdict, CPU seconds) for each seed, as they finish."""
    waiting, busy = list(reversed(seeds)), {}

    def hire():
        ours, theirs = multiprocessing.Pipe()
        process = multiprocessing.get_context("fork").Process(
            target=_serve, args=(theirs, ours, seconds, is_ordinary), daemon=True
        )
        process.start()
        theirs.close()
        return ours, process

    def assign(pipe, process):
        seed = waiting.pop() if waiting else None
        pipe.send(seed)
        if seed is None:
            process.join()
        else:
            busy[pipe] = process, seed

    for _ in range(min(workers, len(waiting))):
        assign(*hire())
    while busy:
        for pipe in wait(list(busy)):
            process, seed = busy.pop(pipe)
            try:
                yield seed, *pipe.recv()
            except EOFError:
                process.join()
                if process.exitcode == -signal.SIGPROF:
                    yield seed, Verdict(Outcome.HUNG, f"stopped after {seconds:g} s"), seconds
                else:
                    yield seed, Verdict(Outcome.CRASHED, f"exit code {process.exitcode}"), 0.0
                pipe, process = hire()
            assign(pipe, process)


def _serve(pipe, parents_end, seconds, is_ordinary):
    parents_end.close()  # Or this process would wait for ever if its parent were killed.
    while (seed := pipe.recv()) is not None:
        # With no handler, the signal ends the process even inside a compiled kernel.
        signal.setitimer(signal.ITIMER_PROF, seconds)
        began = time.process_time()
        verdict = try_case(draw_case(seed, is_ordinary))
        pipe.send((verdict, time.process_time() - began))
