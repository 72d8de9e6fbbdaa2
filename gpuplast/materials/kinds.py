"""Which evaluated materials are of one kind: the same code, with other numbers."""

from collections.abc import Hashable
from dataclasses import fields
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.materials.base import Material
from gpuplast.materials.wrappers.base import law_of, wrappers_of


def is_built_in(material: Material) -> bool:
    return type(law_of(material)).__module__.startswith("gpuplast.")


def may_read_time(material: Material) -> bool:
    """Whether a material is to be given its `time_step`."""
    return material._controls_time_steps or not is_built_in(material)


def parameters_of(material: Material) -> dict[str, Any]:
    """The value of each parameter, by name: a float, or an array by point."""
    solid = law_of(material)
    return {name: getattr(solid, name) for name in solid.ranges()}


def varying_parameters(material: Material) -> dict[str, Any]:
    """The parameters that differ from point to point."""
    parameters = parameters_of(material)
    return {name: values for name, values in parameters.items() if not isinstance(values, float)}


def sample_of(material: Material, count: int) -> Material:
    """The material at `count` of its points, spread evenly."""
    points = max(map(len, varying_parameters(material).values()), default=1)
    return material.at(np.linspace(0, points - 1, count).astype(int))


def sample_strains(random: np.random.Generator, components: int, count: int) -> HostArray:
    """Strains in random directions, which grow from a millionth to a few percent."""
    return np.asarray(random.normal(size=(components, count)) * np.logspace(-6, -1.5, count))


def kind_of(material: Material, components: int) -> Hashable:
    """A key that is equal for materials which differ only in their parameters and tables."""
    solid, state = law_of(material), material.at(slice(1)).initial_state(np, components, 1)
    return (
        tuple((type(wrapper), wrapper._traits()) for wrapper in wrappers_of(material)),
        type(solid),
        tuple(solid.ranges()),
        _settings(solid),
        solid._table_forms(),
        tuple((name, values.shape, values.dtype) for name, values in state.items()),
        (material.can_yield, material.symmetric, material.unbounded, material._has_guide),
    )


def takes_arrays(material: Material, with_arrays: Material) -> bool:
    """Whether a material is of the same kind, and its code runs, with arrays for its parameters."""
    try:
        if not is_built_in(material):
            sample, strain = sample_of(with_arrays, 2), np.full((6, 2), -1e-6)
            with np.errstate(all="ignore"):
                sample.update(np, strain, sample.initial_state(np, 6, 2))
        return kind_of(with_arrays, 6) == kind_of(material, 6)
    except (TypeError, ValueError):
        return False


def kernel_key(material: Material, components: int) -> Hashable:
    """A key that is equal for materials which one trace serves: their constants agree too."""
    solid = law_of(material)
    constants = [
        each if isinstance(each, float) else None for each in parameters_of(solid).values()
    ]
    tables = [_comparable(getattr(solid, name)) for name in solid._tables]
    return kind_of(material, components), *constants, *tables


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
