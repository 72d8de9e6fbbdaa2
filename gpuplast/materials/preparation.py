"""From the material that a user wrote to the one that the solver calls."""

from collections.abc import Callable
from typing import Any

from gpuplast.arrays import HostArray
from gpuplast.materials.anisotropic import Anisotropic, Orthotropic
from gpuplast.materials.base import Material
from gpuplast.materials.plane_stress import PlaneStress


def prepared(
    material: Material, values_of: Callable[[Any], HostArray], dimension: int = 3,
    is_thin: bool = False,
) -> Material:  # fmt: skip
    """The material evaluated by `values_of`, and wrapped for the model's kinematics."""
    evaluated = material.evaluated(values_of)
    if isinstance(evaluated, Orthotropic | Anisotropic):
        return evaluated._in_plane(is_thin) if dimension == 2 else evaluated
    return PlaneStress.of(evaluated) if is_thin else evaluated
