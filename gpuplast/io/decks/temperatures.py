"""*TEMPERATURE, and the initial ones, at which there is no thermal strain."""

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import log
from gpuplast.io.decks.audit import Refusals, number
from gpuplast.io.decks.histories import Entry, History, renews
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.origins import Origins, line_numbers
from gpuplast.io.decks.schedule import Schedule
from gpuplast.io.decks.sections import Sections
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.materials.temperature.heated import tabulated_keys
from gpuplast.model.conditions import FEW_AMPLITUDES, Temperature
from gpuplast.model.rules import FormerRule

_REMEDY = "Give each node one, by *INITIAL CONDITIONS, TYPE=TEMPERATURE."


def read_temperatures(
    numbering: Numbering, schedule: Schedule, dialect: str, refusals: Refusals,
    sections: Sections,
) -> tuple[list[tuple[Temperature, str]], HostArray | float | None]:  # fmt: skip
    """The rises in temperature, each with the lines that give it, and the initial temperature.

    There are no rises, and no initial temperature, where no material would feel them.
    """
    is_former = FormerRule.DECK_TEMPERATURES in numbering.former_rules
    history = History(schedule, adds=False, removes_as_ccx=dialect == "calculix" and not is_former)
    count, origins = numbering.mesh.node_count, Origins(len(schedule.steps))
    for index, step in enumerate(schedule.steps):
        if renews(list(step.named("TEMPERATURE")), dialect):
            history.renewals.add(index)
        for keyword in step.named("TEMPERATURE"):
            with refusals.gathering():
                given, values, lines = _by_node(numbering, keyword)
                history.entries.append(Entry(index, keyword, given, values))
                origins.add(index, keyword, given, lines)
    initial = np.full(count, np.nan)
    for keyword in schedule.steps[0].named("INITIALCONDITIONS"):
        with refusals.gathering():
            given, values, _ = _by_node(numbering, keyword)
            initial[given] = values
    has_tables = [bool(tabulated_keys(each)) for each in sections.materials]
    expands = [each.expansion is not None for each in sections.materials]
    if not (any(has_tables) or history.entries):
        return [], None
    if dialect == "calculix" and not history.entries and np.isnan(initial).all():
        log.warning("The deck has no temperature, so each table's first row is taken. %s", _REMEDY)
        return [], min(
            getattr(material, key)["temperature"][0]
            for material in sections.materials
            for key in tabulated_keys(material)
        )
    if not is_former and np.isnan(initial).any():
        is_lacking = np.isnan(initial) & _nodes_of(
            numbering, sections, np.logical_or(has_tables, expands)
        )
        _report_lacking(numbering, history, is_lacking, dialect, refusals)
        is_lacking &= _nodes_of(numbering, sections, np.array(has_tables))
        if history.entries:
            is_lacking[history.keys()] = False
        if is_lacking.any():
            log.warning(
                "There is no temperature at %s, so their materials' tables are read at 0. %s",
                checks.counted(int(is_lacking.sum()), "node"), _REMEDY,
            )  # fmt: skip
    initial = np.nan_to_num(initial)
    start = initial if np.ptp(initial) else float(initial[0])
    if not history.entries:
        return [], start
    terms = list(history.sparse_terms(initial[history.keys()]))
    is_lean, temperatures = len(terms) > FEW_AMPLITUDES and not is_former, []
    for nodes, values, amplitude in terms:
        rise, rows = (values, nodes) if is_lean else (np.bincount(nodes, values, count), None)
        load = Temperature(rise, _nodes=rows, path=amplitude, _is_multilinear=not is_former)
        temperatures.append((load, origins.place(nodes, amplitude.segments[0].leg)))
    return (temperatures, start) if any(has_tables + expands) else ([], None)


def _nodes_of(numbering: Numbering, sections: Sections, is_chosen: HostArray) -> HostArray:
    """The mask of the nodes whose cells have one of the chosen materials."""
    mesh, places = numbering.mesh, np.flatnonzero(is_chosen)
    mask = np.zeros(mesh.node_count, dtype=bool)
    mask[mesh.nodes_of(np.flatnonzero(np.isin(sections.of_cell, places)))] = True
    return mask


def _report_lacking(
    numbering: Numbering, history: History, is_lacking: HostArray, dialect: str, refusals: Refusals
) -> None:
    """Refuse to heat nodes that lack an initial temperature. Abaqus starts them from 0."""
    first = next((entry for entry in history.entries if is_lacking[entry.keys].any()), None)
    if first is None:
        return
    labels = numbering.mesh.node_labels
    assert labels is not None
    complaint = (
        f"there is no initial temperature at node {labels[first.keys[is_lacking[first.keys]][0]]} "
        f"({checks.counted(int(is_lacking[history.keys()].sum()), 'node')} in all)"
    )
    if dialect == "abaqus":
        log.warning("%s", first.keyword.error(f"{complaint}, so 0 is taken", _REMEDY))
    else:
        refusals.add(first.keyword, complaint, _REMEDY)


def _by_node(numbering: Numbering, keyword: Keyword) -> tuple[HostArray, HostArray, HostArray]:
    """The nodes of the mesh that a keyword names, their values, and their data lines."""
    lines = list(keyword.placed_rows())
    places, nodes = numbering.nodes(keyword, [row[0] for row in lines], in_order=True)
    values, rows = np.array([number(keyword, row, 1) for row in lines]), numbering.mesh_nodes[nodes]
    places = places[rows >= 0]
    return rows[rows >= 0], values[places], line_numbers(lines)[places]
