"""From the material that a user wrote to the one that the solver calls."""

from collections.abc import Callable
from typing import Any

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.materials.base import Material
from gpuplast.materials.elastic import Anisotropic, Orthotropic
from gpuplast.materials.hyperelastic import Hyperelastic
from gpuplast.materials.hyperelastic.sheet import Sheet
from gpuplast.materials.plane_stress import PlaneStress
from gpuplast.materials.temperature.heated import (
    Heated,
    at_reference,
    may_read_temperature,
    tabulated_keys,
)
from gpuplast.materials.wrappers.derived import Derived
from gpuplast.materials.wrappers.turned import Turned, has_axes, with_cosines


def prepared(
    material: Material, values_of: Callable[[Any], HostArray], dimension: int = 3,
    is_thin: bool = False, probes: bool = True, temperature: float | None = None,
) -> Material:  # fmt: skip
    """The material evaluated by `values_of`, with a tangent, in x, y and z, and in its plane.

    With `probes`, a derived tangent is tried on sample strains, for what a solver must know of it.
    A material that may read the `temperature` starts from that, and has its moduli for K_elast.
    """
    if temperature is not None and may_read_temperature(material):
        law, dependence = at_reference(material, temperature)
        solid = _wrapped(law, values_of, dimension, is_thin, probes)
        return Heated.of(solid, dependence, 2 * dimension, is_thin)
    for key in tabulated_keys(material):
        raise InputError("it is a table in temperature. Give a temperature too.", key)
    return _wrapped(material, values_of, dimension, is_thin, probes)


def _wrapped(
    material: Material, values_of: Callable[[Any], HostArray], dimension: int, is_thin: bool,
    probes: bool,
) -> Material:  # fmt: skip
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
    thin = Sheet if isinstance(law, Hyperelastic) else PlaneStress
    return thin.of(solid) if is_thin else solid
