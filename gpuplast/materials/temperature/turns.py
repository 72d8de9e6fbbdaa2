"""The peaks and dips of a material's tables in temperature.

A step reads the tables at its end. It would miss a turn that lies inside it, so steps end there.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.materials.base import Material
from gpuplast.materials.temperature.heated import Dependence, Heated
from gpuplast.materials.temperature.tables import TemperatureTable

_TOLERANCE = 0.005  # of a table's values about a turn


class Turn(NamedTuple):
    """A temperature at which a table that both rises and falls changes its direction."""

    temperature: float
    margin: float
    """A step that starts or ends this near has the table's value there, within the tolerance."""


def turns_of(material: Material) -> list[Turn]:
    """The turns of all tables of a prepared material, in rising order."""
    if not isinstance(material, Heated):
        return []
    margins: dict[float, float] = {}
    for column in _columns(material.dependence):
        for temperature, margin in _turns_in(column):
            margins[temperature] = min(margin, margins.get(temperature, margin))
    return [Turn(*each) for each in sorted(margins.items())]


def share_before_turn(xp: Namespace, turns: list[Turn], before: Array, after: Array) -> Array:
    """By point, the share of a change in temperature that leads to the first turn inside it."""
    share, change = xp.ones(len(before)), xp.where(after == before, 1.0, after - before)
    lower, higher = xp.minimum(before, after), xp.maximum(before, after)
    for temperature, margin in turns:
        is_inside = (lower < temperature - margin) & (higher > temperature + margin)
        share = xp.where(is_inside, xp.minimum(share, (temperature - before) / change), share)
    return share


def _columns(dependence: Dependence) -> Iterator[TemperatureTable]:
    """Each single number that follows the temperature, as a table."""
    tables = dict(dependence.tables)
    yield from tables.values()
    if dependence.moduli:
        yield from (table for _, by_entry in dependence.moduli.tables for table in by_entry)
    if dependence.curves:
        temperatures = tables["_hardening_curve_number"].temperatures
        curves = [np.transpose(curve) for curve in dependence.curves.curves]
        for strain in np.unique(np.concatenate([strains for strains, _ in curves])):
            strengths = tuple(np.interp(strain, *curve) for curve in curves)
            yield TemperatureTable(temperatures, strengths)
    if dependence.expansion:
        for table in dependence.expansion.by_axis:
            yield _thermal_strains(table, dependence.expansion.zero)


def _thermal_strains(expansion: TemperatureTable, zero: float) -> TemperatureTable:
    """The thermal strain at each row, beyond both ends, and where it turns between two rows."""
    rows = list(zip(expansion.temperatures, expansion.values, strict=True))
    coldest, hottest = rows[0][0], rows[-1][0]
    temperatures = {*expansion.temperatures, 2 * coldest - hottest, 2 * hottest - coldest}
    for (lower, start), (higher, end) in pairwise(rows):
        if start != end:  # the strain is a parabola
            vertex = (zero + lower - start * (higher - lower) / (end - start)) / 2
            temperatures.add(min(max(vertex, lower), higher))
    rising = tuple(sorted(temperatures))
    return TemperatureTable(rising, tuple(expansion.at(each) * (each - zero) for each in rising))


def _turns_in(table: TemperatureTable) -> Iterator[Turn]:
    values: HostArray = np.array(table.values)
    slopes = np.diff(values) / np.diff(table.temperatures)
    if (slopes > 0).any() and (slopes < 0).any():
        for row in np.flatnonzero(np.diff(np.sign(slopes))) + 1:
            size = abs(values[row - 1 : row + 2]).max()
            steepest = abs(slopes[row - 1 : row + 1]).max()
            yield Turn(table.temperatures[row], float(_TOLERANCE * size / steepest))
