"""Merging the regions of materials that differ only in their numbers, so that they share kernels.

Each region costs launches in every iteration, and each set of constants a trace. A merged region
has one material, in which the parameters that differ are arrays by integration point.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.region import Region
from gpuplast.backend.tracing import UntraceableError, trace
from gpuplast.materials import Material, State
from gpuplast.materials.kinds import is_built_in, kind_of, parameters_of
from gpuplast.mesh import CellBlock
from gpuplast.ranks import Ranks

# A material with this many points, and this share of those of its kind, keeps its own kernels.
# They are faster, since all that follows from constant parameters is worked out in the trace.
LARGE_POINT_COUNT = 2**11
LARGE_SHARE = 1 / 8


def merged_regions(
    regions: Sequence[Region], material_indices: Sequence[int], lives: Sequence[int],
    components: int, ranks: Ranks,
) -> list[Region]:  # fmt: skip
    """Merge the regions that agree in their kind of material, their formulation and their life.

    Each region comes with the index of its material in the model, and with a number that is the
    same for cells which come, go and change their material together. All ranks merge alike.
    """
    if len(set(material_indices)) == 1:
        return list(regions)
    regions, together = list(regions), defaultdict[Hashable, list[int]](list)
    for number, pool in enumerate(_pools(regions, material_indices, components, ranks)):
        members = _with_shared_kernel([regions[place] for place in pool], components)
        if ranks.reduce(len(members), "min"):
            for place, member in zip(pool, members, strict=True):
                regions[place] = member
                together[number, member.formulation, lives[place]].append(place)
    merged = {places[0]: _joined([regions[k] for k in places]) for places in together.values()}
    absorbed = {place for places in together.values() for place in places[1:]}
    return [merged.get(k, region) for k, region in enumerate(regions) if k not in absorbed]


def _pools(
    regions: Sequence[Region], material_indices: Sequence[int], components: int, ranks: Ranks
) -> Iterator[list[int]]:
    """The places of the regions that should share a kernel: of two materials at least."""
    numbers: dict[Hashable, int] = {}
    kinds = [
        numbers.setdefault(
            (kind_of(each.material, components), each.expansion is None), len(numbers)
        )
        for each in regions
    ]
    # A formula may give a material another kind on one rank, where it happens to be zero.
    by_kind: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for place, on_each_rank in enumerate(zip(*ranks.listed(kinds), strict=True)):
        by_kind[on_each_rank].append(place)
    points = ranks.reduce(np.array([region.volumes.size for region in regions]))
    material_points = np.bincount(material_indices, points)[material_indices]
    for places in by_kind.values():
        large = max(LARGE_POINT_COUNT, LARGE_SHARE * points[places].sum())
        pool = [place for place in places if material_points[place] < large]
        if len({material_indices[place] for place in pool}) > 1:
            yield pool


def _with_shared_kernel(regions: list[Region], components: int) -> list[Region]:
    """The regions, with an array for every parameter in which any two of their materials differ.

    There are none if the material is a user's, whose code needs those to be plain numbers.
    """
    materials = regions[0].material._with_tables_as_parameters([each.material for each in regions])
    parameters = [parameters_of(material) for material in materials]
    differing = {
        name
        for name, first in parameters[0].items()
        if not (
            isinstance(first, float) and all(np.array_equal(p[name], first) for p in parameters)
        )
    }
    if not (is_built_in(materials[0]) or _takes_arrays(materials[0], differing, components)):
        return []

    def by_point(region: Region, material: Material) -> Region:
        if not len(region.cells):  # this rank knows the material from a sample
            return region
        size = region.volumes.size
        return replace(
            region,
            material=material.with_parameters(
                lambda name, value: np.broadcast_to(value, size) if name in differing else value
            ),
        )

    return list(map(by_point, regions, materials))


def _takes_arrays(material: Material, names: set[str], components: int) -> bool:
    """Whether a material can be traced with those parameters as arrays."""

    def use(xp: Namespace, arrays: State, strain: Array, state: State) -> None:
        varying = material.with_parameters(arrays.get)
        for each in (varying, varying.weakened(2.0)):
            response = each.update(xp, strain, state)
            response.tangent()
        varying.elastic_tangent(xp, components)
        varying.elastic_strain(varying.elastic_stress(strain))
        varying.elastic_energy(response.stress)
        varying.hardening_left(xp, response.state)
        if "plastic_strain" in state:
            varying.plastic_work(xp, response.stress, state, response.state)

    count = 3
    arrays = {name: np.resize(parameters_of(material)[name], count) for name in sorted(names)}
    try:
        sample = material.with_parameters(arrays.get)
        state = sample.initial_state(np, components, count)
        trace(use, [arrays, np.zeros((components, count)), state])
        return kind_of(sample, components) == kind_of(material, components)
    except (UntraceableError, TypeError, ValueError):
        return False


def _joined(regions: list[Region]) -> Region:
    """One region of several, whose materials have arrays for the same parameters."""
    held = [region for region in regions if len(region.cells)] or regions[:1]
    if len(held) == 1:
        return held[0]
    first, parameters = held[0], [parameters_of(region.material) for region in held]

    def join(name: str, value: Any) -> Any:
        is_constant = isinstance(value, float)
        return value if is_constant else np.concatenate([each[name] for each in parameters])

    nodes = np.vstack([region.nodes for region in held])
    return Region(
        np.concatenate([region.cells for region in held]),
        CellBlock(first.block.type, np.ascontiguousarray(nodes[:, : first.block.type.node_count])),
        first.formulation,
        np.vstack([region.volumes for region in held]),
        first.material.with_parameters(join),
        nodes,
        _joined_expansion(held),
        first.times,
    )


def _joined_expansion(regions: list[Region]) -> HostArray | None:
    """The thermal strain per degree: one column if all agree, and else one for each point."""
    given = [(each.expansion, each.volumes.size) for each in regions if each.expansion is not None]
    if not given:
        return None
    first = given[0][0]
    if first.shape[1] == 1 and all(np.array_equal(strain, first) for strain, _ in given):
        return first
    return np.hstack([np.broadcast_to(strain, (len(strain), size)) for strain, size in given])
