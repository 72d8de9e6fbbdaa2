"""The tables of lines, diagrams and bars as files, and the names of those and of their pictures."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.io.results.history import csv_lines
from gpuplast.io.results.vtu import vtu_content
from gpuplast.model.model import Model
from gpuplast.results.monitor import names_stages

Table = Mapping[str, HostArray]

_VTK_LINE = 3


def table_csv(table: Table) -> bytes:
    rows = zip(*(column.tolist() for column in table.values()), strict=True)
    return csv_lines([dict(zip(table, row, strict=True)) for row in rows], with_header=True)


def vectors_of(table: Table, prefix: str = "") -> HostArray:
    """The columns x, y and z of a table, or those such as ux, as one array."""
    return np.column_stack([table[prefix + axis] for axis in "xyz" if prefix + axis in table])


def bars_vtu(table: Table) -> Iterator[bytes]:
    """The links of the bars, as lines for ParaView."""
    count, numbers = len(table["force"]) // 2, table["bar"][::2].astype(np.int64)
    cells: dict[str, HostArray] = {
        "connectivity": np.arange(2 * count, dtype=np.int64),
        "offsets": 2 * np.arange(1, count + 1, dtype=np.int64),
        "types": np.full(count, _VTK_LINE, dtype=np.uint8),
    }
    return vtu_content({
        "Points": {"points": vectors_of(table)},
        "Cells": cells,
        "PointData": {"displacement": vectors_of(table, "u")},
        "CellData": {"force": table["force"][::2].copy(), "bar": numbers},
    })  # fmt: skip


def stage_pictures(model: Model) -> list[str]:
    """The name of the picture of each stage."""
    words = [re.sub(r"\W+", "-", str(stage.name or ""))[:40] for stage in model.stages]
    stems = [f"stage-{number}-{word}".rstrip("-") for number, word in enumerate(words, start=1)]
    return [f"{stem}.png" for stem in stems] if names_stages(model) else []


def own_files(model: Model) -> set[str]:
    """The names of the files that a run of this model may write, and others do not."""
    stems = [f"line-{each.name}" for each in model.lines]
    stems += [f"diagram-{each.name}" for each in model.diagrams] + (["bars"] if model.bars else [])
    names = {f"{stem}.{suffix}" for stem in stems for suffix in ("csv", "png")}
    names |= {"bars.vtu"} if model.bars else set()
    names |= {"contact.png"} if model.contacts or model.interfaces else set()
    return names | set(stage_pictures(model))
