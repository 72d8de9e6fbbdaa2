"""*TEMPERATURE, and the initial ones, at which there is no thermal strain."""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.io.decks.audit import Refusals, number
from gpuplast.io.decks.histories import Entry, History, renews
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.schedule import Schedule
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.model.conditions import Temperature


def read_temperatures(
    numbering: Numbering, schedule: Schedule, dialect: str, refusals: Refusals
) -> list[Temperature]:
    history, count = History(schedule, adds=False), numbering.mesh.node_count
    for index, step in enumerate(schedule.steps):
        if renews(list(step.named("TEMPERATURE")), dialect):
            history.renewals.add(index)
        for keyword in step.named("TEMPERATURE"):
            with refusals.gathering():
                history.entries.append(Entry(index, keyword, *_by_node(numbering, keyword)))
    if not history.entries:
        return []
    initial, nodes = np.full(count, 0.0 if dialect == "abaqus" else np.nan), history.keys()
    for keyword in schedule.steps[0].named("INITIALCONDITIONS"):
        with refusals.gathering():
            given, values = _by_node(numbering, keyword)
            initial[given] = values
    if np.isnan(initial).all():
        refusals.add(
            history.entries[0].keyword,
            "there is no initial temperature",
            "Add *INITIAL CONDITIONS, TYPE=TEMPERATURE.",
        )
    return [
        Temperature(np.bincount(nodes, values, count), path=amplitude)
        for values, amplitude in history.terms(np.nan_to_num(initial[nodes]))
    ]


def _by_node(numbering: Numbering, keyword: Keyword) -> tuple[HostArray, HostArray]:
    lines = list(keyword.placed_rows())
    places, nodes = numbering.nodes(keyword, [row[0] for row in lines], in_order=True)
    values, rows = np.array([number(keyword, row, 1) for row in lines]), numbering.mesh_nodes[nodes]
    return rows[rows >= 0], values[places[rows >= 0]]
