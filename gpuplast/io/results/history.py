"""The history as CSV, at full precision."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from gpuplast.arrays import HostArray

Row = Mapping[str, float]

_COUNTS = ("step", "stage", "bar", "newton_iterations", "linear_iterations", "plastic_points")
# A spreadsheet runs a cell that starts with one of these as a formula, unless an apostrophe leads.
_ACTIVE = ("=", "+", "-", "@", "\t", "\r", "'")


def csv_lines(rows: Sequence[Row], with_header: bool) -> bytes:
    text = io.StringIO()
    if with_header and rows:
        names = [f"'{name}" if name.startswith(_ACTIVE) else name for name in rows[0]]
        csv.writer(text).writerow(names)
    csv.writer(text).writerows(row.values() for row in rows)
    return text.getvalue().encode(errors="replace")


def read_history(path: Path) -> dict[str, HostArray]:
    text = path.read_bytes().decode("utf-8-sig")
    whole_lines = text[: text.rfind("\n") + 1]  # a run may have been killed within a row
    header, *rows = list(csv.reader(io.StringIO(whole_lines, newline=""))) or [[]]
    names = [name.removeprefix("'") for name in header]
    return as_columns(dict(zip(names, map(float, row), strict=True)) for row in rows)


def as_columns(rows: Iterable[Row]) -> dict[str, HostArray]:
    listed = list(rows)
    return {
        name: np.array([row[name] for row in listed], dtype=int if name in _COUNTS else float)
        for name in (listed[0] if listed else ())
    }
