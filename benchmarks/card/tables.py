"""The findings of a visit as Markdown, for the terminal and for the manual."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.card.catalogue import COMPARISONS, SIZE_SERIES
from benchmarks.card.findings import FIELDS_AGREE, TOTALS_AGREE, Findings
from benchmarks.card.parts import DONE, FAILED, LEFT_OUT
from benchmarks.plots import Row
from benchmarks.report import Table, markdown
from gpuplast.backend.stopwatch import PHASES

_MOST_TESTS_NAMED = 20


def page(findings: Findings) -> str:
    """The whole of results.md."""
    facts = [
        f"- {kind}: " + "; ".join(f"{name} {value}" for name, value in values.items())
        for kind, values in (("hardware", findings.hardware), ("versions", findings.versions))
    ]
    tables = [comparison_table(findings), _phase_table(findings), *kernel_tables(findings)]
    head = [f"# {_titled('A visit to a GPU', findings)}", "", *facts, "", verdict(findings), ""]
    return "\n".join([*head, *(markdown(table) for table in tables if table.rows)])


def verdict(findings: Findings) -> str:
    """What passed, what failed and what was left out, as a list."""
    lines = [findings.rehearsal + "."] if findings.rehearsal else []
    if findings.parts.get("doctor", {}).get("status") == DONE:
        lines.append("`gpuplast doctor` passed.")
    if findings.tests:
        unfinished = len(findings.tests["unfinished"])
        rest = f", and {unfinished} did not finish" if unfinished else ""
        lines.append(f"{findings.tests['passed']} GPU tests passed{rest}.")
        lines += [f"FAILED: `{test}`" for test in findings.tests["failed"][:_MOST_TESTS_NAMED]]
    verdicts = [entry["agrees"] for entry in findings.comparisons.values() if "agrees" in entry]
    if verdicts:
        lines.append(f"The answers agree in {sum(verdicts)} of {len(verdicts)} comparisons.")
    else:
        lines.append("No answers were compared.")
    lines += [f"FAILED: the answers differ in {name}." for name in findings.disagreements()]
    for heading, status in (("FAILED", FAILED), ("Left out", LEFT_OUT)):
        by_reason: dict[str, list[str]] = {}
        for part, reason in findings.with_status(status).items():
            by_reason.setdefault(reason.rstrip("."), []).append(part)
        lines += [f"{heading}: {', '.join(parts)}: {why}." for why, parts in by_reason.items()]
    return "\n".join(f"- {line}" for line in lines)


def in_order(findings: Findings) -> list[dict[str, Any]]:
    """The comparisons as they are shown: first the series of sizes, rising, and then the others."""
    entries = [findings.comparisons[name] for name in COMPARISONS if name in findings.comparisons]
    series = [entry for entry in entries if entry["label"] == SIZE_SERIES]
    others = [entry for entry in entries if entry["label"] != SIZE_SERIES]
    return sorted(series, key=lambda entry: entry["unknowns"]) + others


def comparison_table(findings: Findings) -> Table:
    method = (
        "Seconds from the model to its last file, with default output. Assembly is fused and the "
        "solver is multigrid CG, unless the name says otherwise. Each back end runs alone, in a "
        "process that has first solved a small version, and both get as many turns. The difference "
        "is the largest in displacement, stress, reactions and energy, relative to the largest "
        f"value of each. It may reach {FIELDS_AGREE:.0e} in the first two, and {TOTALS_AGREE:g} in "
        "the others."
    )
    rows = [_comparison_row(entry) for entry in in_order(findings)]
    return Table(_titled("CPU against GPU", findings), method, rows)


def kernel_tables(findings: Findings) -> Iterator[Table]:
    for entry in findings.kernels.values():
        method = (
            f"On a model of {entry['rows']:,} rows, all of it plastic. A copy moves "
            f"{entry['bandwidth_bytes_per_second'] / 1e9:,.4g} GB/s, counting bytes read and "
            "written. A kernel's bytes are the fewest that it must move: each input and each "
            "output once. Its time is a median between CUDA events, from an emptied cache."
        )
        rows = [
            {
                "kernel": row["kernel"],
                "MB": row["bytes"] / 1e6,
                "ms": 1e3 * row["seconds"],
                "GB/s": row["bytes"] / row["seconds"] / 1e9,
                "share of bandwidth": f"{row['share_of_bandwidth']:.0%}",
            }
            for row in entry["kernels"]
        ]
        yield Table(_titled(f"Kernels: {entry['label']}", findings), method, rows)


def _titled(title: str, findings: Findings) -> str:
    return f"{title} ({findings.rehearsal})" if findings.rehearsal else title


def _comparison_row(entry: dict[str, Any]) -> Row:
    backends, difference = entry["backends"], entry.get("difference")
    row = {"case": entry["label"], "unknowns": entry["unknowns"]}
    for name in ("cpu", "gpu"):
        row[f"{name.upper()} s"] = backends[name]["seconds"]["total"] if name in backends else None
    row["speed-up"] = entry.get("speedup", {}).get("total")
    row["difference"] = f"{np.max([*difference.values()]):.0e}" if difference else None
    notes = [
        f"the {name.upper()}'s time includes compiling"
        for name, figures in backends.items()
        if figures["includes_compilation"]
    ]
    if entry.get("agrees") is False:
        notes.append("THE ANSWERS DIFFER")
    if entry.get("same_steps") is False:
        notes.append("the steps differ")
    return row | ({"note": "; ".join(notes)} if notes else {})


def _phase_table(findings: Findings) -> Table:
    rows = [
        {
            "case": entry["label"],
            "unknowns": entry["unknowns"],
            "back end": name.upper(),
            "Newton": figures["newton_iterations"],
            "linear iterations": figures["linear_iterations"],
            **{phase: figures["seconds"][phase] for phase in (*PHASES, "total")},
        }
        for entry in in_order(findings)
        for name, figures in sorted(entry["backends"].items())
    ]
    method = "Seconds of the same solves. On the GPU, phases are timed by CUDA events."
    return Table(_titled("Time by phase", findings), method, rows)
