"""The output that each step of a job asks for."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.errors import InputError, log
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.schedule import Schedule, Table, frequency_of
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.mesh import Group
from gpuplast.mesh.facets import facet_nodes
from gpuplast.model.reports import Section

OF_SECTIONS = ("SOF", "SOM", "SOAREA")
_KINDS = {
    "NODEFILE": "node file", "NODEOUTPUT": "node file", "ELFILE": "element file",
    "ELEMENTOUTPUT": "element file", "NODEPRINT": "node print", "ELPRINT": "element print",
    "SECTIONPRINT": "section print", "CONTACTFILE": "contact file", "CONTACTOUTPUT": "contact file",
    "CONTACTPRINT": "contact print",
}  # fmt: skip


class Request(NamedTuple):
    kind: str  # one of the values of _KINDS
    variables: tuple[str, ...]
    set_name: str = ""
    members: HostArray | None = None  # the deck's nodes, or cells; None for all
    totals: str = "NO"  # or YES, or ONLY
    is_local: bool = False  # in the axes of a *TRANSFORM or an *ORIENTATION
    master: str = ""  # of the contact pair whose slave is `set_name`


class Requests(NamedTuple):
    """The requests of one step. As in CalculiX, the last frequency given holds for all."""

    listed: list[Request]
    frequency: int
    time_points: Table | None


def read_requests(numbering: Numbering, schedule: Schedule) -> list[Requests]:
    """The requests of each step. One holds until another of its kind replaces it.

    One with FREQUENCY=0 asks for nothing, and leaves the frequency of the others as it was.
    """
    found, by_kind, frequency = [], dict[str, list[Request]](), 1
    for step in schedule.steps:
        of_step: dict[str, list[Request]] = {}
        for keyword in step.named(*_KINDS, "OUTPUT"):
            given = frequency_of(keyword)
            is_off = keyword.name in _KINDS and given == 0
            if given is not None and not is_off:
                frequency = given
            if keyword.name in _KINDS:
                request = (
                    Request(_KINDS[keyword.name], ()) if is_off else _request(numbering, keyword)
                )
                of_step.setdefault(request.kind, []).append(request)
        by_kind |= of_step
        listed = [request for of_kind in by_kind.values() for request in of_kind]
        found.append(Requests(listed, frequency, step.output_times))
    return found


def printed_sections(
    numbering: Numbering, schedule: Schedule
) -> tuple[list[Section], dict[str, Group]]:
    """A section for each surface whose forces a *SECTION PRINT asks for, and their groups."""
    sections, groups, seen = list[Section](), dict[str, Group](), set[str]()
    for keyword in (each for step in schedule.steps for each in step.named("SECTIONPRINT")):
        surface, variables = keyword.options.get("SURFACE", "").upper(), _variables(keyword)
        if surface in seen or not set(variables) & set(OF_SECTIONS):
            continue
        seen.add(surface)
        try:
            facets = numbering.surfaces(keyword, [surface])[1]
        except InputError:  # the answer does not depend on it
            log.warning(
                "%s prints nothing: no surface of faces is named %r.", keyword.place, surface
            )
            continue
        on = f"section set {len(groups) + 1}"
        groups[on] = Group(facet_nodes(numbering.mesh, facets), facets=facets, is_sided=True)
        sections.append(Section(section_name(surface), on))
    return sections, groups


def section_name(surface: str) -> str:
    """The name under which the history has the forces on a surface."""
    return f"section {surface}"


def _variables(keyword: Keyword) -> tuple[str, ...]:
    """The variables that a request lists. Those of contact count by four letters, as CSTR does."""
    length = 4 if keyword.name.startswith("CONTACT") else None
    return tuple(word.upper()[:length] for row in keyword.rows() for word in row)


def _request(numbering: Numbering, keyword: Keyword) -> Request:
    kind, members, variables = _KINDS[keyword.name], None, _variables(keyword)
    if kind == "section print":
        return Request(kind, variables, keyword.options.get("SURFACE", "").upper())
    if kind.startswith("contact"):
        slave, master = (keyword.options.get(key, "").upper() for key in ("SLAVE", "MASTER"))
        return Request(kind, variables, slave, master=master)
    name = keyword.options.get("NSET" if kind == "node print" else "ELSET", "")
    if name and kind in ("node print", "element print"):
        look_up = numbering.nodes if kind == "node print" else numbering.cells
        try:
            _, listed = look_up(keyword, [name])
        except InputError:  # the answer does not depend on it
            noun = "nodes" if kind == "node print" else "solid elements"
            log.warning("%s prints nothing: no set of %s is named %r.", keyword.place, noun, name)
            return Request(kind, ())
        labels = numbering.labels if kind == "node print" else numbering.mesh.cell_labels
        assert labels is not None
        members = distinct([listed])
        members = members[np.argsort(labels[members], kind="stable")]
    usual = ("NO", "YES") if "print" in kind else ("YES", "NO")
    totals = keyword.choice("TOTALS", ("NO", "YES", "ONLY"))
    return Request(
        kind, variables, name.upper(), members, totals, keyword.choice("GLOBAL", usual) == "NO"
    )
