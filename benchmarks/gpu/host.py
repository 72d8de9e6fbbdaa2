"""The host's part of a run, which no card can shorten, beside that of the latest release."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import cases
from benchmarks.plots import Row
from benchmarks.process import best_of, solved, timed
from benchmarks.release import LATEST, both_trees, compared
from benchmarks.report import Table
from benchmarks.setting import Setting

_PROBE = Path(__file__).with_name("host_probe.py")


def measure(setting: Setting) -> Iterator[Table]:
    case, turn_count = (cases.cube(16), 1) if setting.quick else (cases.cube(79), 4)
    with both_trees(LATEST) as trees:
        if isinstance(trees, str):
            row = {"note": trees}
        else:
            turns = [
                [solved(case, tree=tree, with_output=True) for tree in trees]
                for _ in range(turn_count)
            ]
            row = compared(case, *best_of(turns))
    yield Table(
        f"Set-up and output, against commit {LATEST}",
        "One elastic step on the CPU, where set-up and files count most. Whole processes with "
        f"default output, in turns, the best of {turn_count}.",
        [row],
    )


def host_seconds(case: cases.Case, turn_count: int) -> Row:
    """The seconds that a card would wait for the host, here and in the latest release.

    Each is the least of as many turns. `host_probe.py` says how they are taken.
    """
    with both_trees(LATEST) as trees, TemporaryDirectory() as folder:
        sides = {"": cases.ROOT} | ({} if isinstance(trees, str) else {"release_": trees[1]})
        seconds: dict[str, list[float]] = {}
        for prefix, tree in sides.items():  # this compiles the kernels too
            unknowns = _probed("record", case, tree, f"{folder}/{prefix}downloads")["unknowns"]
        for _ in range(turn_count):
            for mode, column in (("time", "host_seconds"), ("replay", "instant_card_seconds")):
                for prefix, tree in sides.items():
                    found = _probed(mode, case, tree, f"{folder}/{prefix}downloads")
                    seconds.setdefault(prefix + column, []).append(found["host_seconds"])
                    if mode == "time" and not prefix:
                        seconds.setdefault("cpu_seconds", []).append(found["seconds"])
    note = {"note": trees} if isinstance(trees, str) else {}
    return {"host_unknowns": unknowns} | {n: min(each) for n, each in seconds.items()} | note


def host_share(case: cases.Case) -> tuple[int, float]:
    """The unknowns, and the part of a one-thread run on the CPU that is outside its kernels."""
    found = _probed("time", case, cases.ROOT, GPUPLAST_THREADS="1")
    return found["unknowns"], found["host_seconds"] / found["seconds"]


def _probed(mode: str, case: cases.Case, tree: Path, downloads: str = "", **variables: str) -> Row:
    arguments = [mode, downloads, str(case.file), json.dumps(case.overrides)]
    done = timed([sys.executable, str(_PROBE), *arguments], tree, PYTHONPATH=str(tree), **variables)
    return dict(json.loads(done.output.splitlines()[-1]))
