"""Which evaluated materials are of one kind: the same code, with other numbers."""

from collections.abc import Hashable
from dataclasses import fields
from typing import Any

import numpy as np

from gpuplast.materials.base import Material
from gpuplast.materials.plane_stress import PlaneStress


def is_built_in(material: Material) -> bool:
    return type(_solid(material)).__module__.startswith("gpuplast.")


def parameters_of(material: Material) -> dict[str, Any]:
    """The value of each parameter, by name: a float, or an array by point."""
    solid = _solid(material)
    return {name: getattr(solid, name) for name in solid.ranges()}


def varying_parameters(material: Material) -> dict[str, Any]:
    """The parameters that differ from point to point."""
    parameters = parameters_of(material)
    return {name: values for name, values in parameters.items() if not isinstance(values, float)}


def kind_of(material: Material, components: int) -> Hashable:
    """A key that is equal for materials which differ only in their parameters and tables."""
    solid, state = _solid(material), material.at(slice(1)).initial_state(np, components, 1)
    return (
        type(material),
        type(solid),
        tuple(solid.ranges()),
        _settings(solid),
        solid._table_forms(),
        tuple((name, values.shape, values.dtype) for name, values in state.items()),
        (material.can_yield, material.symmetric, material.unbounded, material._has_guide),
    )


def kernel_key(material: Material, components: int) -> Hashable:
    """A key that is equal for materials which one trace serves: their constants agree too."""
    solid = _solid(material)
    constants = [
        each if isinstance(each, float) else None for each in parameters_of(solid).values()
    ]
    tables = [_comparable(getattr(solid, name)) for name in solid._tables]
    return kind_of(material, components), *constants, *tables


def _solid(material: Material) -> Material:
    """The material within a plane-stress wrapper."""
    return material.solid if isinstance(material, PlaneStress) else material


def _settings(solid: Material) -> Hashable:
    """All that a material holds beside its parameters and tables, and that its code may read."""
    skipped = (*solid._tables, *solid._unread_by_kernels) if is_built_in(solid) else ("region",)
    names = {*vars(solid), *(entry.name for entry in fields(solid))} - {*solid.ranges(), *skipped}
    return tuple((name, _comparable(getattr(solid, name, None))) for name in sorted(names))


def _comparable(value: Any) -> Hashable:
    """Plain data by its content, and any other object by its identity."""
    if isinstance(value, np.ndarray):
        return (value.shape, value.dtype, value.tobytes()) if value.size < 1024 else id(value)
    if isinstance(value, list | tuple):
        return tuple(map(_comparable, value))
    if value is None or isinstance(value, str | int | float):
        return type(value).__name__, value
    return id(value)
