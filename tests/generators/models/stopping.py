"""Stopping a run on its way: by an interruption, or by a real SIGKILL."""

import multiprocessing
import time
from contextlib import suppress
from itertools import count
from unittest import mock

import gpuplast as gp
from gpuplast.io.results import recorder
from gpuplast.run import run


def checkpoints_at_every_step():
    return mock.patch.object(recorder, "_WORK_PER_CHECKPOINT", 0)


def interrupt(model, folder, steps, communicator=None, backend="cpu"):
    """Go on with the run in a folder, for at most that many steps."""
    taken = count(1)

    def stop(_):
        if next(taken) == steps:
            raise KeyboardInterrupt

    with checkpoints_at_every_step(), suppress(KeyboardInterrupt):
        gp.solve(
            model, folder, backend=backend, resume=True, on_step=stop, communicator=communicator
        )


def kill(model, folder, steps, share):
    """Start a run, and kill it after that many steps and a `share` of the time of one more.

    It runs in a fork of this process, which has its modules and kernels loaded.
    """
    context = multiprocessing.get_context("fork")
    reports, reporter = context.Pipe(duplex=False)

    def solve():
        with checkpoints_at_every_step():  # as the command does, it waits for no file
            run(model, folder, "cpu", None, False, False, lambda _: reporter.send(None), False)

    process = context.Process(target=solve)
    started = time.perf_counter()
    process.start()
    reporter.close()
    try:
        for _ in range(steps):
            reports.recv()
        time.sleep(share * (time.perf_counter() - started) / steps)
    finally:
        process.kill()
        process.join()
        reports.close()
