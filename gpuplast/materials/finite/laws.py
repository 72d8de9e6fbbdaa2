"""What finite strain must know of a law that was written for small strain."""

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.materials.base import Material, State
from gpuplast.materials.finite.measures import GreenLagrange, Hencky, Measure
from gpuplast.materials.finite.st_venant import StVenant
from gpuplast.materials.hyperelastic.sheet import THICKNESS_STRAIN, Sheet
from gpuplast.materials.plane_stress import PlaneStress
from gpuplast.materials.temperature.heated import Heated
from gpuplast.materials.wrappers.base import law_of, wrappers_of
from gpuplast.materials.wrappers.rotation import Rotation
from gpuplast.materials.wrappers.turned import Turned

_PLASTIC, _CREEP, _BACK = "plastic_strain", "creep_strain", "back_stress"


def measure_of(material: Material) -> type[Measure]:
    return GreenLagrange if isinstance(law_of(material), StVenant) else Hencky


def can_flow(material: Material, components: int) -> bool:
    """Whether a prepared material has an `inelastic_strain`."""
    return bool(_inelastic_names(material.at(slice(1)).initial_state(np, components, 1)))


def inelastic_strain(material: Material, state: State, components: int) -> Array:
    """The plastic strain and the creep strain together, as a new array in x, y and z."""
    total = 0.0
    for name in _inelastic_names(state):
        strain = state[name]
        if name == _CREEP and _is_turned(material):  # `Turned` leaves it in the law's own axes
            strain = Rotation(law_of(material)).strain_to_global(strain, components)
        total = total + strain
    return total


def shown_tensors(material: Material, state: State) -> tuple[list[str], list[str]]:
    """The names of the strains and of the stresses that a state holds in x, y and z."""
    strains = [
        name for name in _inelastic_names(state) if name == _PLASTIC or not _is_turned(material)
    ]
    return strains, [name for name in [_BACK] if name in state and _is_tensor(state[name])]


def thinning(xp: Namespace, material: Material, strain: Array, state: State) -> Array:
    """The strain through the thickness of a plate, after the step from `state` to `strain`."""
    if isinstance(material, Heated):
        return thinning(xp, material._present, strain, state)
    if isinstance(material, Sheet):
        return material.update(xp, strain, state).state[THICKNESS_STRAIN]
    if isinstance(material, PlaneStress):
        return material.thinning(xp, strain, state)
    return material.elastic_strain(material.elastic_stress(strain))[2]  # its moduli are condensed


def _inelastic_names(state: State) -> list[str]:
    """A user's law may keep something else than a tensor under one of those names."""
    return [name for name in (_PLASTIC, _CREEP) if name in state and _is_tensor(state[name])]


def _is_turned(material: Material) -> bool:
    return any(isinstance(wrapper, Turned) for wrapper in wrappers_of(material))


def _is_tensor(values: Array) -> bool:
    return bool(values.ndim == 2 and len(values) in (4, 6))
