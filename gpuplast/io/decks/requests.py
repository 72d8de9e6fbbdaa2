"""The output that each step of a job asks for."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.schedule import Schedule, Table
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.vocabulary import completions

_KINDS = {
    "NODEFILE": "node file", "NODEOUTPUT": "node file", "ELFILE": "element file",
    "ELEMENTOUTPUT": "element file", "NODEPRINT": "node print", "ELPRINT": "element print",
    "SECTIONPRINT": "section print",
}  # fmt: skip


class Request(NamedTuple):
    kind: str  # one of the values of _KINDS
    variables: tuple[str, ...]
    set_name: str = ""
    members: HostArray | None = None  # the deck's nodes, or cells; None for all
    totals: str = "NO"  # or YES, or ONLY
    is_local: bool = False  # in the axes of a *TRANSFORM or an *ORIENTATION


class Requests(NamedTuple):
    """The requests of one step. As in CalculiX, the last frequency given holds for all."""

    listed: list[Request]
    frequency: int
    time_points: Table | None


def read_requests(numbering: Numbering, schedule: Schedule) -> list[Requests]:
    """The requests of each step. One holds until another of its kind replaces it."""
    found, by_kind, frequency, points = [], dict[str, list[Request]](), 1, None
    for step in schedule.steps:
        of_step: dict[str, list[Request]] = {}
        for keyword in step.named(*_KINDS, "OUTPUT"):
            given = next(
                (v for k, v in keyword.options.items() if completions(k, ["FREQUENCY"])), ""
            )
            if given.isdecimal():
                frequency, points = int(given), None
            points = schedule.table(keyword, "TIMEPOINTS") or points
            if keyword.name in _KINDS:
                of_step.setdefault(_KINDS[keyword.name], []).append(_request(numbering, keyword))
        by_kind |= of_step
        found.append(
            Requests([each for listed in by_kind.values() for each in listed], frequency, points)
        )
    return found


def _request(numbering: Numbering, keyword: Keyword) -> Request:
    kind, members = _KINDS[keyword.name], None
    variables = tuple(word.upper() for row in keyword.rows() for word in row)
    name = keyword.options.get("NSET" if kind == "node print" else "ELSET", "")
    if name and kind in ("node print", "element print"):
        _, listed = (numbering.nodes if kind == "node print" else numbering.cells)(keyword, [name])
        labels = numbering.labels if kind == "node print" else numbering.mesh.cell_labels
        assert labels is not None
        members = distinct([listed])
        members = members[np.argsort(labels[members], kind="stable")]
    usual = ("NO", "YES") if "print" in kind else ("YES", "NO")
    totals = keyword.choice("TOTALS", ("NO", "YES", "ONLY"))
    return Request(
        kind, variables, name.upper(), members, totals, keyword.choice("GLOBAL", usual) == "NO"
    )
