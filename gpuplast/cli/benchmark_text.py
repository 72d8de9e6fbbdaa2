"""The report of `gpuplast benchmark` as plain text."""

from collections.abc import Iterator
from typing import Any

_COUNTS = {
    "unknowns": "unknowns",
    "steps": "steps",
    "newton_iterations": "Newton iterations",
    "linear_iterations": "linear iterations",
}
_FACTORS = {"limit_load_factor": "limit load factor", "safety_factor": "safety factor"}


def report_lines(report: dict[str, Any]) -> Iterator[str]:
    """The lines for a report, which is given as `--json` prints it."""
    backends = report["backends"]
    for name in ("cpu", "gpu"):
        if entry := backends.get(name):
            yield f"{name.upper()}: {entry['device']} ({entry['assembly']}, {entry['linear']})"
        elif name in report["errors"]:
            yield f"{name.upper()}: not measured: {report['errors'][name]}"
    if backends:
        yield from ("", *_table(backends, report["speedup"] or {}), "")
        yield from _notes_on_times(backends)
    if report["difference"] is not None:
        yield from _notes_on_answers(report)


def _table(backends: dict[str, Any], speedups: dict[str, float]) -> Iterator[str]:
    """A column for each back end, and one for the speed-up."""

    def line(label: str, cells: list[str], speedup: str = "") -> str:
        return (f"{label:18}" + "".join(f"{cell:>14}" for cell in [*cells, speedup])).rstrip()

    entries = list(backends.values())
    yield line("", [name.upper() for name in backends], "speed-up" if speedups else "")
    for phase in entries[0]["seconds"]:
        times = [f"{entry['seconds'][phase]:,.3f} s" for entry in entries]
        yield line(phase, times, f"{speedups[phase]:.2f}" if phase in speedups else "")
    for key, label in _COUNTS.items():
        yield line(label, [f"{entry[key]:,}" for entry in entries])
    for key, label in _FACTORS.items():
        if key in entries[0]:
            factors = [entry[key] for entry in entries]
            yield line(label, [f"{factor:.6g}" if factor else "none" for factor in factors])


def _notes_on_times(backends: dict[str, Any]) -> Iterator[str]:
    for name, entry in backends.items():
        first, *later = entry["solve_seconds"]
        if later:
            yield f"The {name.upper()}'s times are of a second solve. The first took {first:.2f} s."
        if entry["includes_compilation"]:
            yield f"The {name.upper()}'s times include compiling. Run this again to leave that out."
        if entry["passes"] > 1:
            yield (
                f"The {name.upper()}'s times are of all {entry['passes']} passes of refinement, "
                "and its counts of the last."
            )
        if entry["status"] != "completed":
            yield f"The {name.upper()} did not converge. Its times are those until it stopped."
    yield "No files were written. A run takes longer by the time that it needs for them."


def _notes_on_answers(report: dict[str, Any]) -> Iterator[str]:
    if not report["difference"]:
        yield "The two solves have no converged step in common, so no answers are compared."
        return
    listed = ", ".join(
        f"{quantity} {value:.0e}" for quantity, value in report["difference"].items()
    )
    yield f"Relative difference in the answers: {listed}."
    outcomes = [entry.get("outcome") for entry in report["backends"].values()]
    if outcomes[0] != outcomes[1]:
        yield f"The searches ended differently: {outcomes[0]} on the CPU, {outcomes[1]} on the GPU."
    if not report["same_steps"] and "factor" not in report["difference"]:
        yield "The steps differ, so that includes the error of stepping, at the times both reached."
