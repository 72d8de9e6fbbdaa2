"""The strain under NLGEOM, as each dialect defines it."""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.materials import voigt


def finite_strain(gradient: HostArray, dialect: str, components: int) -> HostArray:
    """The strain (components, points) for a deformation `gradient` (3, 3, points).

    CalculiX writes Green and Lagrange's, and Abaqus the logarithm of the left stretch. Shears are
    engineering ones.
    """
    shift = np.moveaxis(gradient, 2, 0) - np.eye(3)
    shift = shift.swapaxes(1, 2) if dialect == "abaqus" else shift
    tensor = (shift + shift.swapaxes(1, 2) + shift.swapaxes(1, 2) @ shift) / 2
    if dialect == "abaqus":
        values, axes = np.linalg.eigh(tensor)
        tensor = axes * (np.log1p(2 * values) / 2)[:, None] @ axes.swapaxes(1, 2)
    return np.array([tensor[:, i, j] * (1 + (i != j)) for i, j in voigt.AXES[:components]])


def stretch_of(strain: HostArray, is_logarithmic: bool) -> HostArray:
    """The stretch (3, 3, points) for a strain in Voigt's form: its exponential, or I plus it."""
    tensor = np.zeros((strain.shape[1], 3, 3))
    for row, (i, j) in zip(strain, voigt.AXES, strict=False):
        tensor[:, i, j] = tensor[:, j, i] = row / (1 + (i != j))
    values, axes = np.linalg.eigh(tensor)
    stretches = np.exp(values) if is_logarithmic else 1 + values
    return np.asarray(axes * stretches[:, None] @ axes.swapaxes(1, 2)).transpose(1, 2, 0)
