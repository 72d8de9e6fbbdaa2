"""Turning strains, stresses and moduli between x, y, z and the axes of a material."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.axes import local_axes
from gpuplast.materials import voigt

COSINES = [[f"_cosine{i}{j}" for j in range(3)] for i in range(3)]
"""The names of the parameters that hold the cosine of local axis i with axis j."""

Matrix = list[list[Array]]
"""Rows of entries, each a float or an array (points,). A float 0 costs nothing in a product."""


def cosines_of(axes: Any, cylinder: Any) -> dict[str, Any]:
    """The direction cosines by name: floats, or about a cylinder functions of x, y and z."""
    (at_origin,) = local_axes(axes, cylinder, np.zeros((1, 3)))
    return {
        COSINES[i][j]: float(at_origin[i, j]) if cylinder is None else partial(_at, cylinder, i, j)
        for i, j in np.ndindex(3, 3)
    }


class Rotation:
    """The rotation of a material that has the `COSINES`.

    Each method gives the first `count` components. Those that its argument lacks are zero.
    """

    def __init__(self, material: Any) -> None:
        self._cosines = [[getattr(material, name) for name in row] for row in COSINES]

    @cached_property
    def of_strain(self) -> Matrix:
        """From global to local strains. Its transpose takes stresses back."""
        return self._matrix(shear_factor=2)

    @cached_property
    def of_stress(self) -> Matrix:
        """From global to local stresses. Its transpose takes strains back."""
        return self._matrix(shear_factor=1)

    def strain_to_local(self, strain: Array, count: int) -> Array:
        return times(self.of_strain[:count], strain)

    def stress_to_local(self, stress: Array, count: int) -> Array:
        return times(self.of_stress[:count], stress)

    def strain_to_global(self, strain: Array, count: int) -> Array:
        return times(_transposed(self.of_stress)[:count], strain)

    def stress_to_global(self, stress: Array, count: int) -> Array:
        return times(_transposed(self.of_strain)[:count], stress)

    def moduli_to_global(self, moduli: Array, count: int) -> Array:
        half = self.stress_to_global(moduli.transpose(1, 0, 2), count)
        return self.stress_to_global(half.transpose(1, 0, 2), count)

    def _matrix(self, shear_factor: int) -> Matrix:
        r = self._cosines
        return [
            [
                (r[i][k] * r[j][m] + r[i][m] * r[j][k])
                * ((1 if i == j else shear_factor) / (2 if k == m else shear_factor))
                for k, m in voigt.AXES
            ]
            for i, j in voigt.AXES
        ]


def times(matrix: Matrix, values: Array) -> Array:
    """A matrix times values, along their first axis."""
    rows = [_dot(row, values) for row in matrix]
    widest = max(rows, key=lambda row: row.size)  # moduli may be given for one point only
    product = widest[None][[0] * len(rows)]  # a new array, of whichever back end
    for k, row in enumerate(rows):
        product[k] = row
    return product


def _dot(factors: list[Array], values: Array) -> Array:
    pairs = zip(factors, values, strict=False)
    terms = [a * b for a, b in pairs if not (isinstance(a, float) and a == 0)]
    return sum(terms[1:], terms[0]) if terms else 0 * values[0]


def _transposed(matrix: Matrix) -> Matrix:
    return [list(column) for column in zip(*matrix, strict=True)]


def _at(cylinder: Any, i: int, j: int, *place: HostArray) -> HostArray:
    return local_axes(None, cylinder, np.column_stack(place))[:, i, j]
