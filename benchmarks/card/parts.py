"""The processes of a visit. Each can fail, crash or hang without harm to the others."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp
from time import monotonic, sleep
from typing import Any

from benchmarks.cases import ROOT

FOUND_FILE = "found.pickle"
NO_ROOM = 5
"""The exit status of a part whose model would not fit in memory."""

DONE, FAILED, LEFT_OUT = "done", "failed", "left out"
_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Part:
    """A task of `worker.Tasks`, with its arguments."""

    name: str
    task: Sequence[str]
    patience: float = float("inf")  # seconds after which it is taken to hang, and has failed
    log: str = "parts.log"
    variables: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    """How a part ended, and what it had found by then."""

    status: str
    reason: str = ""
    seconds: float = 0.0
    found: dict[str, Any] = field(default_factory=dict)


class Runner:
    """Starts parts, and sees that none outlives the call that started it."""

    def __init__(self, logs: Path, scratch: Path, program: Sequence[str]) -> None:
        """`program` has the interpreter's arguments that come before a part's own."""
        self._logs, self._scratch, self._program = logs, scratch, program

    def run(self, part: Part, deadline: float) -> Outcome:
        """Run one part alone. The deadline is a time of `monotonic`."""
        return self.run_side_by_side([part], deadline, 1)[part.name]

    def run_side_by_side(
        self, parts: Sequence[Part], deadline: float, at_once: int
    ) -> dict[str, Outcome]:
        """Run parts in their order, up to `at_once` at a time."""
        outcomes = {part.name: Outcome(LEFT_OUT, "no time was left") for part in parts}
        queue, running = list(parts), []
        try:
            while running or (queue and monotonic() < deadline):
                while queue and len(running) < at_once and monotonic() < deadline:
                    running.append(_Process(queue.pop(0), self._program, self._logs, self._scratch))
                sleep(_POLL_SECONDS)
                for process in list(running):
                    if outcome := process.outcome(deadline):
                        outcomes[process.part.name] = outcome
                        running.remove(process)
                        process.close()
        finally:
            for process in running:
                process.close()
        return outcomes


class _Process:
    """A running part. It leads a process group, so that its children can be ended with it."""

    def __init__(self, part: Part, program: Sequence[str], logs: Path, scratch: Path) -> None:
        self.part, self._folder, self._log = part, Path(mkdtemp(dir=scratch)), logs / part.log
        search_path = filter(None, (str(ROOT), os.environ.get("PYTHONPATH")))
        variables = {
            "PYTHONPATH": os.pathsep.join(search_path),
            "PYTHONUNBUFFERED": "1",
            "PYTHONDONTWRITEBYTECODE": "",
            "TMPDIR": str(self._folder),
            **part.variables,
        }
        self._started = monotonic()
        with (self._folder / "output").open("wb") as output:
            self._process = subprocess.Popen(
                [sys.executable, *program, self._folder, *part.task],
                cwd=ROOT,
                env=os.environ | variables,
                stdin=subprocess.PIPE,  # the worker ends itself when this closes
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    def outcome(self, deadline: float) -> Outcome | None:
        """None while the part runs and may go on."""
        exit_status, seconds = self._process.poll(), monotonic() - self._started
        if exit_status is None and seconds < self.part.patience and monotonic() < deadline:
            return None
        self._kill()
        file = self._folder / FOUND_FILE
        found = pickle.loads(file.read_bytes()) if file.exists() else {}
        if exit_status == 0:
            status, reason = DONE, ""
        elif exit_status is not None:
            status = LEFT_OUT if exit_status == NO_ROOM else FAILED
            reason = found.get("reason", f"its process ended with status {exit_status}")
        elif seconds >= self.part.patience:
            status = FAILED
            reason = f"it was stopped after {seconds:.0f} s. On a slow machine, raise --limit"
        else:
            status, reason = LEFT_OUT, "the time ran out while it was running"
        return Outcome(status, reason, seconds, found)

    def close(self) -> None:
        """End the part, add its output to the log, and remove its files."""
        self._kill()
        with self._log.open("ab") as log:
            log.write(f"\n===== {self.part.name} =====\n".encode())
            log.write((self._folder / "output").read_bytes())
        shutil.rmtree(self._folder, ignore_errors=True)

    def _kill(self) -> None:
        if not self._process.stdin.closed:
            with suppress(ProcessLookupError, PermissionError):  # the group is gone already
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._process.stdin.close()
