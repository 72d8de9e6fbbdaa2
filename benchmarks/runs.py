"""Whole runs: by size, by phase, by thread count and by back end."""

import os
import subprocess
import sys
from collections.abc import Iterator
from itertools import product
from statistics import median

import gpuplast as gp
from benchmarks import cases
from benchmarks.plots import Plot, Row
from benchmarks.process import Finished, best_of, solved, solved_warm, warm_up
from benchmarks.release import LATEST, both_trees
from benchmarks.report import Table
from benchmarks.setting import Setting
from gpuplast.backend.stopwatch import PHASES


def measure(setting: Setting) -> Iterator[Table]:
    sizes = {"Q1": [1, 2], "Q2": [1]} if setting.quick else {"Q1": [1, 2, 3, 4], "Q2": [1, 2, 3]}
    patience, rows = 0.0 if setting.quick else 12.0, []
    for backend in setting.backends:
        for element, levels in sizes.items():
            warm_up(cases.l_shape(element, 2 if element == "Q1" else 1, steps=1), backend.name)
            for level in levels:
                case = cases.l_shape(element, level, steps=4)
                label = {
                    "case": f"{case.name}, {backend.name}",
                    "series": f"{element}, {backend.name}",
                }
                rows.append({**label, **_row(*solved_warm(case, backend.name, patience=patience))})
    yield Table(
        "Whole runs by size",
        "The L-shape in four steps: whole processes, with default settings and no field output. "
        "Phases are in seconds; the rest is loading Python and its libraries.",
        rows,
        (
            Plot("time.png", "rows", ("seconds",), "seconds", "series"),
            Plot("memory.png", "rows", ("kB per row",), "kB per row", "series"),
            Plot("phases.png", "case", PHASES, "seconds"),
        ),
    )
    if len(setting.backends) > 1:
        yield speed_ups(rows)


def measure_threads(setting: Setting) -> Iterator[Table]:
    case = cases.l_shape("Q2", 1 if setting.quick else 2, steps=4)
    warm_up(cases.l_shape("Q2", 1, steps=1))
    yield _by_threads(case, 1 if setting.quick else 7)
    small = cases.Case("the 2D slope", cases.BRACKET.with_name("slope.toml"))
    direct = cases.Case("lug, direct", cases.EXAMPLES / "lug.toml", {"solver.linear": "direct"})
    yield _on_a_busy_machine([case] if setting.quick else [small, direct, case], setting.quick)


def _on_a_busy_machine(listed: list[cases.Case], quick: bool) -> Table:
    spinner = [
        sys.executable,
        "-c",
        "import os\nparent = os.getppid()\nwhile os.getppid() == parent: pass",
    ]
    others, rows = [subprocess.Popen(spinner) for _ in range(os.cpu_count() or 1)], []
    try:
        for case in listed:
            turns = [
                [solved(case, threads=n)[0].seconds for n in (None, 1)]
                for _ in range(1 if quick else 3)
            ]
            default, one = map(median, zip(*turns, strict=True))
            rows.append(
                {
                    "case": case.name,
                    "default threads": default,
                    "one thread": one,
                    "ratio": default / one,
                }
            )
    finally:
        for other in others:
            other.kill()
            other.wait()
    method = (
        "Seconds of whole processes, the median of three, while other programs fill every core."
    )
    return Table("On a busy machine", method, rows)


def _row(finished: Finished, result: gp.Result) -> Row:
    summary, size = result.summary, 3 * result.summary["nodes"]
    return {
        "rows": size,
        "solver": summary["linear"],
        "Newton": int(result.history["newton_iterations"].sum()),
        "CG": int(result.history["linear_iterations"].sum()),
        "seconds": finished.seconds,
        **{phase: summary["seconds"][phase] for phase in PHASES},
        "µs per row": 1e6 * finished.seconds / size,
        "kB per row": finished.peak_bytes / size / 1e3,
        "estimate / peak": summary["estimated_memory_bytes"] / finished.peak_bytes,
        "checkpoints %": 100 * summary["checkpoint_seconds"] / finished.seconds,
    }


def speed_ups(rows: list[Row]) -> Table:
    half, columns = len(rows) // 2, ("seconds", "material", "assembly", "linear")
    ratios = [
        {"series": gpu["series"], "rows": gpu["rows"], **{n: cpu[n] / gpu[n] for n in columns}}
        for cpu, gpu in zip(rows[:half], rows[half:], strict=True)
    ]
    return Table(
        "GPU against CPU",
        "CPU time over GPU time for the runs above. Phases are timed by events on the device.",
        ratios,
        (Plot("speed-up.png", "rows", columns, "speed-up", "series"),),
    )


def _by_threads(case: cases.Case, turn_count: int) -> Table:
    cores = os.cpu_count() or 1
    counts = sorted({min(2**power, cores) for power in range(cores.bit_length() + 1)})
    rows = []
    with both_trees(LATEST) as trees:
        versions = {"this checkout": cases.ROOT}
        versions |= {} if isinstance(trees, str) else {LATEST: trees[1]}
        rivals = list(product(versions, counts))
        turns = [
            [solved(case, threads=threads, tree=versions[version]) for version, threads in rivals]
            for _ in range(turn_count)
        ]
    for (version, threads), (finished, result) in zip(rivals, best_of(turns), strict=True):
        phases = {phase: result.summary["seconds"][phase] for phase in PHASES}
        row = {"version": version, "threads": threads, "seconds": finished.seconds, **phases}
        if threads == 1:
            one_thread = row
        row["speed-up"] = one_thread["seconds"] / finished.seconds
        row["without start"] = sum(one_thread[phase] for phase in PHASES) / sum(phases.values())
        rows.append(row)
    method = (
        f"{case.name}, in four steps: whole processes in turns, the best of {turn_count}. "
        "`without start` is the speed-up of the phases alone, after Python has loaded."
    )
    plot = Plot("threads.png", "threads", ("seconds",), "seconds", "version", logarithmic=False)
    return Table("Whole runs by thread count", method, rows, (plot,))
