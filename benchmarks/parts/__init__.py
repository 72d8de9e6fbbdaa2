"""Parts from CAD beside the L-shape: slivers, a graded notch, a wire and a sheet."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import cases
from benchmarks.plots import Plot, Row
from benchmarks.process import best_of, solved, warm_up
from benchmarks.report import Table
from benchmarks.setting import Setting

_TITLE = "Parts from CAD"
_COST = "µs per unknown and Newton iteration"
_L_SHAPE_CELLS = {"tiny": [20, 20, 2], "small": [56, 56, 6], "large": [120, 120, 12]}


def measure(setting: Setting) -> Iterator[Table]:
    try:
        from benchmarks.parts.shapes import PARTS, write_case
    except (ImportError, OSError) as reason:  # Gmsh also needs libraries of the system
        yield Table(_TITLE, f"Skipped, since Gmsh does not load: {reason}", [])
        return
    turn_count, rows = 1 if setting.quick else 3, []
    with TemporaryDirectory() as folder:
        if not setting.quick:
            for backend in setting.backends:
                warm_up(write_case("slivers", "small", Path(folder)), backend.name)
                warm_up(cases.l_shape("Q1", 2, steps=1), backend.name)
        for size in ["tiny"] if setting.quick else ["small", "large"]:
            l_shape = cases.l_shape("Q1", 0, steps=4).changed({"mesh.cells": _L_SHAPE_CELLS[size]})
            listed = {"L-shape": l_shape}
            listed |= {name: write_case(name, size, Path(folder)) for name in PARTS}
            for backend in setting.backends:
                rows += _rows(listed, f"{size}, {backend.name}", backend.name, turn_count)
    method = (
        "Steel parts in tet10, and the L-shape in hex8, in four plastic steps. Whole processes "
        f"with default settings and no field output, in turns, the best of {turn_count}."
    )
    yield Table(_TITLE, method, rows, (Plot("parts.png", "part", (_COST,), _COST, "size"),))


def _rows(listed: dict[str, cases.Case], size: str, backend: str, turn_count: int) -> list[Row]:
    """A row for each case. The first is the measure of the others."""
    turns = [[solved(case, backend) for case in listed.values()] for _ in range(turn_count)]
    rows = []
    for name, (finished, result) in zip(listed, best_of(turns), strict=True):
        unknowns, newton = result.summary["unknowns"], result.history["newton_iterations"].sum()
        row = {
            "part": name,
            "size": size,
            "unknowns": unknowns,
            "solver": result.summary["linear"],
            "Newton": int(newton),
            "CG": int(result.history["linear_iterations"].sum()),
            "seconds": finished.seconds,
            "peak MB": finished.peak_bytes / 1e6,
            _COST: float(1e6 * finished.seconds / unknowns / newton),
        }
        rows.append(row)
        row["over the L-shape's"] = row[_COST] / rows[0][_COST]
    return rows
