"""The tests marked `gpu`, shared among several processes with no need of pytest-xdist.

The processes take tests one by one through a folder, and leave each outcome there at once. So a
process that is stopped loses only the test that it was running, and a later one can go on.
"""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gpuplast import ResourceError
from gpuplast.backend import select_backend

REHEARSED = "test_totals_and_masks_at_any_length or test_cg_reports_a_breakdown_and_a_stall"
"""The few that a rehearsal runs. It still collects them all."""


class Ledger:
    """The folder through which processes divide the tests, and report on them."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self._folder = folder

    def announce(self, tests: list[str]) -> None:
        for test in tests:
            self._append(test, "collected")

    def claim(self, test: str) -> bool:
        """Whether this process is the first to ask for a test."""
        try:
            self._claim_file(test).touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    def record(self, test: str, outcome: str) -> None:
        """An outcome is "started", "passed", "failed" or "skipped"."""
        self._append(test, outcome)

    def outcomes(self) -> dict[str, str]:
        """The last that is known of each test: an outcome, or "collected"."""
        file, latest = self._folder / "outcomes", {}
        for line in file.read_text(encoding="utf-8").splitlines() if file.exists() else ():
            test, outcome = json.loads(line)
            if outcome != "collected" or test not in latest:
                latest[test] = outcome
        return latest

    def release_unfinished(self) -> None:
        """Let the next processes take the tests that the last ones did not finish."""
        for test, outcome in self.outcomes().items():
            if outcome in ("collected", "started"):
                self._claim_file(test).unlink(missing_ok=True)

    def _append(self, test: str, outcome: str) -> None:
        with (self._folder / "outcomes").open("a", encoding="utf-8") as file:
            file.write(json.dumps([test, outcome]) + "\n")

    def _claim_file(self, test: str) -> Path:
        return self._folder / hashlib.sha256(test.encode()).hexdigest()


def run_share(ledger: Ledger, arguments: list[str]) -> int:
    """Run those of the tests that no other process has taken. Returns pytest's exit status."""
    import pytest

    options = ["-m", "gpu", "-v", "--tb=short", "--continue-on-collection-errors"]
    return pytest.main([*options, "-p", "no:cacheprovider", *arguments], [_Sharing(ledger)])


class _Sharing:
    """A pytest plug-in that runs the tests that it can claim."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._outcome = ledger, "passed"

    def pytest_collectreport(self, report: Any) -> None:
        if report.failed:
            self._ledger.record(report.nodeid, "failed")

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.failed:  # pytest would tell why only at its end, which the limit may cut off
            print(f"\n{report.nodeid} failed:\n{report.longreprtext}", flush=True)
        if not report.passed and self._outcome != "failed":
            self._outcome = report.outcome

    def pytest_runtestloop(self, session: Any) -> bool:
        self._ledger.announce([item.nodeid for item in session.items])
        claimed: Iterator[Any] = (item for item in session.items if self._ledger.claim(item.nodeid))
        item = next(claimed, None)
        while item:
            following, self._outcome = next(claimed, None), "passed"  # it decides the teardown
            self._ledger.record(item.nodeid, "started")
            item.config.hook.pytest_runtest_protocol(item=item, nextitem=following)
            self._ledger.record(item.nodeid, self._outcome)
            if self._outcome != "passed" and not _card_answers():
                break  # after a bad address CUDA refuses all work, so a new process must go on
            item = following
        return True


def _card_answers() -> bool:
    try:
        select_backend("gpu")
    except ResourceError:
        return False
    return True
