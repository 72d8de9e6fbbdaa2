"""Handing cells over from one material to the next, at the start of a stage.

Each material of a cell has its own element block. The new one gets the eigenstrain at which its
elastic law gives the stress that the old one had, so a change of stiffness moves nothing.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from gpuplast.arrays import Array, HostArray, entries_of
from gpuplast.assembly.formulation import MIXED
from gpuplast.assembly.layout import ElementBlock
from gpuplast.assembly.region import Region
from gpuplast.errors import under_key
from gpuplast.materials import Material, State, strain_at_stress, voigt
from gpuplast.materials.temperature.heated import at_temperature, temperature_of
from gpuplast.terms.body import Body

_PLASTIC_STRAINS = ("plastic_strain", "equivalent_plastic_strain")


class CellsOfStage(Protocol):
    present: HostArray  # the mask of the active cells
    material_of_cell: HostArray  # by its index in the model
    regions: list[Region]  # the active ones


def carry_stresses(
    body: Body, materials: Sequence[Material], before: CellsOfStage, after: CellsOfStage
) -> None:
    """Give the cells whose material changes their stress. Their new blocks have just begun.

    A stress outside the new yield surface returns to it. The accepted internal force is that of the
    returned stress, so that the stage fades the force which this sets free.
    """
    old_indices, new_indices = before.material_of_cell, after.material_of_cell
    if not (before.present & after.present & (old_indices != new_indices)).any():
        return
    changing = set(before.regions) ^ set(after.regions)
    ending, beginning = (
        [block for block in body.layout.blocks if block.region in regions]
        for regions in (changing & set(before.regions), changing & set(after.regions))
    )
    nodal = body.nodal(body.accepted.displacement)
    with body.backend.ranks.apart():
        for new in beginning:
            for old in ending:
                cells, *rows = np.intersect1d(_cells(old), _cells(new), True, return_indices=True)
                if len(cells):
                    old_index, new_index = old_indices[cells[0]], new_indices[cells[0]]
                    is_same_law = type(materials[old_index]) is type(materials[new_index])
                    with under_key(f"material[{new_index}]"):
                        _hand_over(body, old, rows[0], new, rows[1], is_same_law, nodal)
    for term in body.terms:
        term.adopt_eigenstrains(beginning, nodal)
    body.accepted.internal_force[...] = body.evaluate(body.accepted.displacement)


def _hand_over(
    body: Body, old: ElementBlock, old_rows: HostArray, new: ElementBlock, new_rows: HostArray,
    is_same_law: bool, nodal: Array,
) -> None:  # fmt: skip
    """Pass the stress of some cells, given by their rows in both blocks, and what history fits."""
    solid, backend = body.solid, body.backend
    old_values, new_values = (solid.points[body.layout.blocks.index(each)] for each in (old, new))
    old_points, new_points = _points(old, old_rows), _points(new, new_rows)

    def taken(array: Array) -> HostArray:
        return backend.to_host(array).take(old_points, axis=-1)

    def put(values: HostArray, array: Array) -> None:
        on_host = backend.host_copy(array)
        on_host[..., new_points] = values
        array[...] = backend.to_device(on_host)

    def elastic_strain(block: ElementBlock, rows: HostArray) -> HostArray:
        material = block.region.material.at(_points(block, block.order[rows]))
        if (temperature := temperature_of(block.material)) is not None:
            material = at_temperature(material, backend.to_host(temperature)[_points(block, rows)])
        state = material.initial_state(np, *stress.shape)
        state |= {name: taken(old_values.state[name]) for name in names}
        return strain_at_stress(material, stress.copy(), state)

    stress = taken(old_values.stress)
    names = _carried_names(old_values.state, new_values.state) if is_same_law else []
    put(stress, new_values.stress)
    goes_on = bool(names)
    if body.layout.kinematics.is_finite:
        from gpuplast.terms.finite.change import hand_over_shape

        goes_on = goes_on or (is_same_law and not old_values.state and not new_values.state)
        stress = hand_over_shape(body, old, new, goes_on, taken, put, nodal)
    if goes_on:  # the old strain less the old elastic one is that of the history which carries over
        unloaded = elastic_strain(old, old_rows)
        if old.region.formulation.name == MIXED:  # a point's own volume does not give its pressure
            volumetric = taken(_volumetric_strain(body, old, nodal))
            unloaded[:3] += (volumetric - voigt.trace(unloaded)) / 3
        unloaded += taken(solid.offsets[old]) if old in solid.offsets else 0.0
    else:  # the block has begun free of stress, so its eigenstrain is the total strain
        unloaded = backend.to_host(solid.offsets[new]).take(new_points, axis=-1)
    put(unloaded - elastic_strain(new, new_rows), solid.offsets[new])
    for name in names:
        put(taken(old_values.state[name]), new_values.state[name])


def _volumetric_strain(body: Body, block: ElementBlock, nodal: Array) -> Array:
    """The trace of the strain that a block's law has at the accepted displacement `nodal`."""
    traces = body.backend.xp.empty(block.point_count)
    for batch, _, _, _ in body.solid.batches([block]):
        traces[batch.points] = voigt.trace(body.solid.mechanical_strain(batch, nodal))
    return traces


def _carried_names(old: State, new: State) -> list[str]:
    """Between materials of one type: all history variables if they agree, else the plastic strains.

    A back stress without the Chaboche terms that it is the sum of, say, would have no meaning.
    """
    old_shapes, new_shapes = ({name: a.shape[:-1] for name, a in s.items()} for s in (old, new))
    if old_shapes == new_shapes:
        return list(new)
    return [name for name in _PLASTIC_STRAINS if name in old and name in new]


def _cells(block: ElementBlock) -> HostArray:
    return np.asarray(block.region.cells[block.order])


def _points(block: ElementBlock, rows: HostArray) -> HostArray:
    return entries_of(rows, block.points_per_cell)
