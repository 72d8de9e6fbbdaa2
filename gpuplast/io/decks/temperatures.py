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
from gpuplast.model.conditions import FEW_AMPLITUDES, Temperature
from gpuplast.model.rules import FormerRule

_REMEDY = "Give each node one, by *INITIAL CONDITIONS, TYPE=TEMPERATURE."


def read_temperatures(
    numbering: Numbering, schedule: Schedule, dialect: str, refusals: Refusals,
    sections: Sections,
) -> list[tuple[Temperature, str]]:  # fmt: skip
    """The rises in temperature, each with the lines that give it."""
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
    if not history.entries:
        return []
    if not is_former and np.isnan(initial).any():
        is_lacking = np.isnan(initial) & _expanding_nodes(numbering, sections)
        _report_lacking(numbering, history, is_lacking, dialect, refusals)
    terms = list(history.sparse_terms(np.nan_to_num(initial[history.keys()])))
    is_lean, temperatures = len(terms) > FEW_AMPLITUDES and not is_former, []
    for nodes, values, amplitude in terms:
        rise, rows = (values, nodes) if is_lean else (np.bincount(nodes, values, count), None)
        load = Temperature(rise, _nodes=rows, path=amplitude, _is_multilinear=not is_former)
        temperatures.append((load, origins.place(nodes, amplitude.segments[0].leg)))
    return temperatures


def _expanding_nodes(numbering: Numbering, sections: Sections) -> HostArray:
    """The mask of the nodes whose temperature strains a cell."""
    mesh = numbering.mesh
    places = [k for k, each in enumerate(sections.materials) if each.expansion is not None]
    expands = np.zeros(mesh.node_count, dtype=bool)
    expands[mesh.nodes_of(np.flatnonzero(np.isin(sections.of_cell, places)))] = True
    return expands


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
