"""The order of a visit's work, and its time limit.

First the checks and all compiling run side by side, for a share of the time. Then each timed part
runs alone, the most valuable first. What is left of the time goes to checks that were cut short.
"""

import json
import math
import os
import signal
import sys
from collections.abc import Sequence
from dataclasses import asdict
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic, time

import psutil

from benchmarks.card import pictures, tables
from benchmarks.card.catalogue import COMPARISONS, KERNEL_MODELS, SIZE_SERIES
from benchmarks.card.findings import REHEARSAL, Findings
from benchmarks.card.gpu_tests import Ledger
from benchmarks.card.parts import DONE, FAILED, LEFT_OUT, Outcome, Part, Runner
from benchmarks.report import markdown
from benchmarks.setting import host_hardware, library_versions

DEFAULT_LIMIT = 540.0
_FIRST, *_OTHERS = COMPARISONS
PARTS = ("doctor", "tests", _FIRST, "kernels-hex8", *_OTHERS[:-2], "kernels-tet10", *_OTHERS[-2:])
"""What `--parts` chooses from, in the order in which it runs."""

_FILES = ("results.json", "results.md", "solves.png", "kernels.png", "parts.log", "tests.log")
_CHECKS_SHARE = 0.25  # of the limit, before the first timed part
_CLOSING_SECONDS = 4.0  # to end the last part, and write the report
_MOST_TEST_WORKERS = 8  # each takes about half a gigabyte of the card
_CARD_GIB_PER_PROCESS = 1.0
_ONE_THREAD = {"GPUPLAST_THREADS": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_NO_CARD, _INTERRUPTED = 4, 130


def visit(out: Path, limit: float, is_rehearsal: bool, chosen: Sequence[str] = PARTS) -> int:
    """Make a visit that ends `limit` seconds after this process began. Returns the exit status."""
    deadline = monotonic() + limit - _CLOSING_SECONDS - _process_age()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with TemporaryDirectory(prefix="gpuplast-card-", ignore_cleanup_errors=True) as scratch:
        logs = out.absolute()
        try:
            return _Visit(logs, Path(scratch), limit, deadline, is_rehearsal, chosen).make()
        except KeyboardInterrupt:
            print(f"Interrupted. What was found so far is in {out}.", file=sys.stderr)
            return _INTERRUPTED


def holds_a_visit(out: Path) -> bool:
    return (out / "parts.log").exists()


def set_aside(out: Path) -> None:
    """Move earlier results into a subfolder. They must not pass for new ones, nor be lost."""
    if files := [out / name for name in _FILES if (out / name).exists()]:
        folder = next(path for n in count(1) if not (path := out / f"earlier-{n}").exists())
        folder.mkdir()
        for file in files:
            file.rename(folder / file.name)
        print(f"The results that were in {out} are now in {folder}.", flush=True)


def _process_age() -> float:
    """The seconds that starting Python took. A container's clock can make nonsense of them."""
    return min(max(time() - psutil.Process().create_time(), 0.0), 10.0)


class _Visit:
    def __init__(
        self, out: Path, scratch: Path, limit: float, deadline: float, is_rehearsal: bool,
        chosen: Sequence[str],
    ) -> None:  # fmt: skip
        self._out, self._scratch, self._limit, self._deadline = out, scratch, limit, deadline
        self._is_rehearsal, self._chosen = is_rehearsal, [name for name in PARTS if name in chosen]
        program = ["-m", "benchmarks.card.worker", *(["--rehearse"] if is_rehearsal else [])]
        self._runner, self._ledger = Runner(out, scratch, program), Ledger(scratch / "tests")
        self._test_workers: list[Outcome] = []
        warning = REHEARSAL if is_rehearsal else None
        self._findings = Findings(warning, host_hardware() | {"gpu": "unknown"}, library_versions())

    def make(self) -> int:
        findings = self._findings
        set_aside(self._out)
        if findings.rehearsal:
            print(findings.rehearsal, flush=True)
            for log in ("parts.log", "tests.log"):
                (self._out / log).write_text(f"{findings.rehearsal}\n", encoding="utf-8")
        for name in self._chosen:
            findings.add_outcome(name, Outcome(LEFT_OUT, "the visit ended first"))
        card = self._runner.run(Part("card", ["describe"]), self._deadline)
        if card.status != DONE:
            return self._give_up(card)
        findings.hardware |= card.found
        print(f"Visiting {card.found['gpu']}, for at most {self._limit:g} s.", flush=True)
        self._save()

        share = 1.0 if self._is_rehearsal else _CHECKS_SHARE  # its own times are worth nothing
        self._check(min(monotonic() + share * self._limit, self._deadline), self._compiling_parts())
        for name in self._chosen:
            if name in COMPARISONS:
                self._compare(name)
            elif name in KERNEL_MODELS:
                self._time_kernels(name)
        self._finish_checks()

        for table in (*tables.kernel_tables(findings), tables.comparison_table(findings)):
            if table.rows:
                print(f"\n{markdown(table)}", end="")
        print(f"\n{tables.verdict(findings)}\n\nThe tables, plots and logs are in {self._out}.")
        return int(findings.has_faults())

    def _give_up(self, card: Outcome) -> int:
        self._findings.parts = {}
        self._findings.add_outcome("card", card)
        for name in self._chosen:
            self._findings.add_outcome(name, Outcome(LEFT_OUT, "no GPU was started"))
        self._save()
        if card.status == LEFT_OUT:
            problem = "the time ran out before the GPU had started. Raise --limit."
        elif self._is_rehearsal:
            problem = f"the stand-in for a GPU does not start: {card.reason}."
        else:
            problem = (
                f"there is no usable GPU: {card.reason}\n"
                "To try this command without one, add --rehearse."
            )
        print(f"error: {problem}", file=sys.stderr)
        return _NO_CARD

    # Checks and compiling, side by side

    def _compiling_parts(self) -> list[Part]:
        """A part for each distinct warm-up among the chosen comparisons."""
        names: dict[str, str] = {}
        for name in self._chosen:
            if name in COMPARISONS:
                names.setdefault(repr(COMPARISONS[name].sizes.warm_up), name)
        parts = [
            Part(f"compiling for {name}", ["compile", name], variables=_ONE_THREAD)
            for name in names.values()
        ]
        return parts[:1] if self._is_rehearsal else parts

    def _is_due(self, name: str) -> bool:
        if name == "tests" and self._findings.tests.get("unfinished"):
            return True
        return name in self._chosen and self._findings.parts[name]["status"] == LEFT_OUT

    def _check(self, deadline: float, compiling: list[Part]) -> None:
        """Run `doctor` and the GPU tests, as far as they are still due, beside `compiling`."""
        if monotonic() >= deadline:
            return
        hardware, doctor, workers = self._findings.hardware, [], []
        at_once = max(
            min(_usable_cores(), int(hardware["gpu_memory_gib"] / _CARD_GIB_PER_PROCESS)), 1
        )
        if self._is_due("doctor"):
            doctor = [Part("doctor", ["doctor"], variables=_ONE_THREAD)]
        if self._is_due("tests"):
            workers = self._test_parts(min(math.ceil(at_once / 2), _MOST_TEST_WORKERS))
        # The workers take half of the places, so that compiling goes on beside them.
        parts = [*workers, *doctor, *compiling]
        outcomes = self._runner.run_side_by_side(parts, deadline, max(at_once, len(workers) + 1))
        if doctor:
            self._note("doctor", outcomes["doctor"])
        for part in compiling:
            if outcomes[part.name].status == FAILED:  # if it was only cut short, the solve makes up
                self._note(part.name, outcomes[part.name])
        if workers:
            self._test_workers += [outcomes[part.name] for part in workers]
            self._findings.add_tests(self._ledger.outcomes(), self._test_workers)
            self._say("tests")
        self._save()

    def _finish_checks(self) -> None:
        """Go on with the checks for as long as new processes get further than the last ones."""
        before = None
        while (outcomes := self._ledger.outcomes()) != before:
            before = outcomes
            self._check(self._deadline, [])

    def _test_parts(self, workers: int) -> list[Part]:
        if missing := [name for name in ("pytest", "hypothesis") if not find_spec(name)]:
            self._note("tests", Outcome(LEFT_OUT, f"they need {' and '.join(missing)}"))
            self._chosen.remove("tests")
            return []
        self._ledger.release_unfinished()
        task = ["tests", str(self._scratch / "tests")]
        return [
            Part(f"tests, process {number + 1}", task, log="tests.log", variables=_ONE_THREAD)
            for number in range(1 if self._is_rehearsal else workers)
        ]

    # Timed parts, one at a time

    def _compare(self, name: str) -> None:
        comparison, answers, seconds, trouble = COMPARISONS[name], {}, 0.0, []
        for backend in ("gpu", "cpu"):
            if (needed := self._expected_seconds(name, backend)) > self._deadline - monotonic():
                outcome = Outcome(LEFT_OUT, f"it needs about {needed:.0f} s" if needed else "")
            else:
                task = ["solve", name, backend]
                part = Part(f"{name} on the {backend}", task, self._patience(comparison.patience))
                outcome = self._runner.run(part, self._deadline)
            seconds += outcome.seconds
            if outcome.status != DONE:
                reason = outcome.reason and f"on the {backend.upper()}, {outcome.reason}"
                trouble.append(Outcome(outcome.status, reason or "no time was left", seconds))
                break  # the CPU's time alone is not worth a borrowed card's minutes
            answers[backend] = outcome.found["answer"]
            self._findings.add_solve(name, comparison.label, backend, outcome.found["figures"])
            self._save()
        if not trouble:
            self._findings.compare(name, answers["cpu"], answers["gpu"])
        self._note(name, trouble[0] if trouble else Outcome(DONE, "", seconds))
        if answers:
            pictures.save(pictures.solves_figure(self._findings), self._out / "solves.png")

    def _expected_seconds(self, name: str, backend: str) -> float:
        """The time of a size of the L-shape, scaled up from the first. Of other cases, zero."""
        first, comparison = self._findings.comparisons.get(_FIRST), COMPARISONS[name]
        if self._is_rehearsal or comparison.label != SIZE_SERIES or not first:
            return 0.0
        if backend not in first["backends"]:
            return 0.0
        cells, first_cells = (
            math.prod(COMPARISONS[each].sizes.timed.overrides["mesh.cells"])
            for each in (name, _FIRST)
        )
        return first["backends"][backend]["seconds"]["total"] * cells / first_cells

    def _time_kernels(self, name: str) -> None:
        model = KERNEL_MODELS[name]
        part = Part(name, ["kernels", name], self._patience(model.patience))
        outcome = self._runner.run(part, self._deadline)
        if outcome.found.get("kernels"):  # even a part that failed may have timed some
            self._findings.add_kernels(name, model.label, outcome.found)
            pictures.save(pictures.kernels_figure(self._findings), self._out / "kernels.png")
        self._note(name, outcome)

    def _patience(self, seconds: float) -> float:
        """A longer limit gives each part more time. A rehearsal has only the limit."""
        return math.inf if self._is_rehearsal else seconds * max(self._limit / DEFAULT_LIMIT, 1.0)

    # Reporting

    def _note(self, name: str, outcome: Outcome) -> None:
        self._findings.add_outcome(name, outcome)
        self._say(name)
        self._save()

    def _say(self, name: str) -> None:
        part = self._findings.parts[name]
        line = f"{name:18} {part['status']:9} {part['seconds']:6.1f} s  {part['reason']}"
        print(line.rstrip(), flush=True)

    def _save(self) -> None:
        """Replace each text file in one step, since the visit may be killed at any time."""
        contents = {
            "results.json": json.dumps(asdict(self._findings), indent=1),
            "results.md": tables.page(self._findings),
        }
        for name, text in contents.items():
            unfinished = self._out / f"{name}.new"
            unfinished.write_text(text, encoding="utf-8")
            unfinished.replace(self._out / name)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
