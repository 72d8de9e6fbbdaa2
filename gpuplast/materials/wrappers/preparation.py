"""From the material that a user wrote to the one that the solver calls."""

from collections.abc import Callable
from typing import Any

from gpuplast.arrays import HostArray
from gpuplast.materials.base import Material
from gpuplast.materials.elastic import Anisotropic, Orthotropic
from gpuplast.materials.plane_stress import PlaneStress
from gpuplast.materials.wrappers.derived import Derived
from gpuplast.materials.wrappers.turned import Turned, has_axes, with_cosines


def prepared(
    material: Material, values_of: Callable[[Any], HostArray], dimension: int = 3,
    is_thin: bool = False, probes: bool = True,
) -> Material:  # fmt: skip
    """The material evaluated by `values_of`, with a tangent, in x, y and z, and in its plane.

    With `probes`, a derived tangent is tried on sample strains, for what a solver must know of it.
    """
    law = material.evaluated(values_of)
    if has_axes(law):
        law, components = with_cosines(law, values_of, dimension)
        solid = Derived.if_needed(law, components, probes)
        solid = Turned(
            young=law.young, poisson=law.poisson, solid=solid, local_components=components
        )
    elif isinstance(law, Orthotropic | Anisotropic):
        law = law._in_plane(is_thin) if dimension == 2 else law
        return Derived.if_needed(law, 2 * dimension, probes)
    else:
        solid = Derived.if_needed(law, 2 * dimension, probes)
    return PlaneStress.of(solid) if is_thin else solid
