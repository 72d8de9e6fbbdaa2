"""Orthotropic and anisotropic elasticity whose constants are tables in temperature."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any, Self, TypeVar

import numpy as np

from gpuplast import checks
from gpuplast.arrays import Array
from gpuplast.errors import located, under_key
from gpuplast.materials.elastic import Anisotropic, Orthotropic, orthotropic_compliance
from gpuplast.materials.temperature.tables import TemperatureTable, is_table
from gpuplast.materials.wrappers.rotation import Matrix

_Law = TypeVar("_Law", bound=Orthotropic | Anisotropic)
_TRIANGLE = list(combinations_with_replacement(range(6), 2))


@dataclass(frozen=True)
class DirectedModuli:
    """A table for each number in the law's constants, by the key that holds it."""

    tables: tuple[tuple[str, tuple[TemperatureTable, ...]], ...]
    normal: tuple[float, ...] | None = None  # in plane stress, as the law's `_plane_normal`

    @classmethod
    def of(cls, law: Orthotropic | Anisotropic) -> Self:
        """The tables of a law, which is checked at each of their temperatures."""
        found = []
        for key in law._constants:
            given = getattr(law, key)
            given = given if is_table(given) else {"temperature": [0], "value": [given]}
            with under_key(key):
                table = TemperatureTable.of(given, _matrix if key == "stiffness" else _vector)
            columns = zip(*table.values, strict=True)
            found.append((key, tuple(replace(table, values=column) for column in columns)))
        moduli = cls(tuple(found))
        for temperature in moduli.temperatures:
            with located(f"at the temperature {temperature:g}"):
                moduli.law_at(law, temperature)
        return moduli

    @property
    def temperatures(self) -> list[float]:
        return sorted({each for _, tables in self.tables for each in tables[0].temperatures})

    def law_at(self, law: _Law, temperature: float) -> _Law:
        """The law with the plain constants of one temperature."""
        constants: dict[str, Any] = self._constants(temperature)
        if "stiffness" in constants:
            constants["stiffness"] = np.reshape(constants["stiffness"], (6, 6)).tolist()
        return replace(law, **constants)

    def parameters(self, temperature: Array) -> dict[str, Array]:
        """The entries of the law's moduli and compliance, by their names as parameters."""
        constants = self._constants(temperature)
        if stiffness := constants.get("stiffness"):
            moduli = [stiffness[6 * row : 6 * row + 6] for row in range(6)]
            compliance = _inverse(moduli)
        else:
            compliance = orthotropic_compliance(**constants)
            moduli = _inverse(compliance)
        if self.normal:
            moduli = _condensed(moduli, self.normal)
        return {
            f"{name}{i}{j}": matrix[i][j]
            for name, matrix in (("_moduli", moduli), ("_compliance", compliance))
            for i, j in _TRIANGLE
        }

    def _constants(self, temperature: Array) -> dict[str, list[Array]]:
        return {
            key: [
                table.at(temperature) if len(set(table.values)) > 1 else table.values[0]
                for table in tables
            ]
            for key, tables in self.tables
        }


def _vector(value: Any) -> tuple[float, ...]:
    return checks.number_list(value, "value", [3])


def _matrix(value: Any) -> tuple[float, ...]:
    rows = checks.items(value, "value", [6])
    return tuple(each for row in rows for each in checks.number_list(row, "value", [6]))


def _product(first: Array, second: Array) -> Array:
    """A plain zero stays one, so that the kernel leaves it out."""
    is_zero = any(isinstance(each, float) and each == 0 for each in (first, second))
    return 0.0 if is_zero else first * second


def _inverse(matrix: Matrix) -> Matrix:
    """By Gauss and Jordan. The matrix is positive definite, so it needs no exchange of rows."""
    rows = [[*row, *unit] for row, unit in zip(matrix, np.eye(6).tolist(), strict=True)]
    for k in range(6):
        scale = 1 / rows[k][k]
        pivot_row = [_product(entry, scale) for entry in rows[k]]
        rows = [
            [entry - _product(row[k], pivot) for entry, pivot in zip(row, pivot_row, strict=True)]
            for row in rows
        ]
        rows[k] = pivot_row
    return [row[6:] for row in rows]


def _condensed(moduli: Matrix, normal: tuple[float, ...]) -> Matrix:
    """The moduli with no stress along the strain `normal`."""
    pull = [sum(map(_product, row, normal), 0.0) for row in moduli]
    scale = 1 / sum(map(_product, pull, normal), 0.0)
    return [
        [moduli[i][j] - _product(_product(pull[i], pull[j]), scale) for j in range(6)]
        for i in range(6)
    ]
