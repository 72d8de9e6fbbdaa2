"""The temperature from which a model starts, for the materials that heed it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.region import Region
from gpuplast.errors import InputError, under_key
from gpuplast.formula import evaluate
from gpuplast.materials.temperature.heated import (
    at_temperature,
    may_read_temperature,
    tabulated_keys,
    temperature_of,
)
from gpuplast.model.conditions import Temperature
from gpuplast.model.model import Model, has_loaded_start
from gpuplast.model.stages import Timeline
from gpuplast.problem.loads import Loads, temperature_shapes

_KEY = "model.initial_temperature"


def initial_temperatures(model: Model) -> HostArray | None:
    """The initial temperature at each node, or None where no material is to be given any."""
    given, mesh = model.initial_temperature, model.mesh
    if given is None:
        for index, material in enumerate(model.materials):
            for key in tabulated_keys(material):
                raise InputError(
                    f"it is missing, and material[{index}].{key} is a table in temperature. Give "
                    "the temperature at which the body is free of strain.",
                    _KEY,
                )
        is_heated = any(isinstance(load, Temperature) for load in model.loads)
        is_read = is_heated and any(map(may_read_temperature, model.materials))
        return np.zeros(mesh.node_count) if is_read else None
    if not (isinstance(given, np.ndarray) and given.ndim):
        with under_key(_KEY):
            return evaluate(given, mesh.points, mesh.slack)
    if given.shape != (mesh.node_count,) or not np.isfinite(given).all():
        raise InputError(
            f"the array has shape {given.shape}. Give a finite value for each of the "
            f"{mesh.node_count} nodes.",
            _KEY,
        )
    return given.astype(float)


def reference_temperature(initial: HostArray | None) -> float | None:
    """The temperature whose moduli make K_elast: halfway between the extreme initial ones."""
    return None if initial is None else float(initial.min() + initial.max()) / 2


def at_time_zero(
    model: Model, regions: Sequence[Region], initial: HostArray, loads: Loads, timeline: Timeline
) -> list[Region]:
    """The regions, with their materials at the temperatures from before the first step."""
    patterns = loads.temperatures
    factors = timeline.factors_at(patterns.amplitudes, 0.0) * has_loaded_start(model)
    acting = {
        key: each for key, each in zip(patterns.amplitudes.listed, factors, strict=True) if each
    }
    rises = loads.by_region(patterns.combined(acting)) if acting else [0.0] * len(regions)
    is_multilinear = model._source is not None  # as a deck's rises are

    def warmed(region: Region, rise: HostArray | float) -> Region:
        if temperature_of(region.material) is None or not len(region.cells):
            return region
        by_cell = initial[region.block.nodes]
        # From the first node's value, so that an even temperature gains no round-off.
        at_points = (by_cell - by_cell[:, :1]) @ temperature_shapes(region, is_multilinear).T
        at_points = np.broadcast_to(by_cell[:, :1] + at_points, region.volumes.shape).ravel()
        return replace(region, material=at_temperature(region.material, at_points + rise))

    return list(map(warmed, regions, rises))
