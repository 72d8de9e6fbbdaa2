"""The initial (geostatic) stress, and warnings where it is out of balance or yields."""

from collections.abc import Sequence

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, chunks
from gpuplast.assembly.loads import stress_forces
from gpuplast.assembly.region import Region
from gpuplast.errors import InputError, log, under_key
from gpuplast.flow.gravity import Gravity
from gpuplast.formula import evaluate
from gpuplast.materials import voigt
from gpuplast.model.ground import Initial
from gpuplast.model.nodes import Nodes
from gpuplast.ranks import Ranks

_ROUND_OFF = 1e-7  # of the largest nodal force or stress: far above theirs, and of no consequence
_UNLOADED_SPRINGS = (
    " Springs and foundations have no force before that, so the body first settles onto them."
)


def initial_stresses(
    initial: Initial, nodes: Nodes, regions: Sequence[Region], gravity: Gravity
) -> dict[Region, HostArray]:
    """The stress (cells, points, components) of each region at time 0."""
    mesh = nodes.mesh
    if initial.stress is None:
        stresses = gravity.stresses_at_rest(initial.k0)
    else:
        with under_key("initial.stress"):
            fields, stresses = checks.items(initial.stress, "", sorted({2 * mesh.dimension, 6})), []
            for region in regions:
                points = region.positions(nodes.points)
                values = [evaluate(each, points, mesh.slack) for each in fields]
                if np.any(values[2 * mesh.dimension :]):
                    raise InputError("a 2D model has no shear out of its plane. Give four values.")
                stresses.append(
                    np.transpose(values[: 2 * mesh.dimension]).reshape(*region.volumes.shape, -1)
                )
    if nodes.kinematics.kind == "plane-stress" and any(each[..., 2].any() for each in stresses):
        raise InputError("plane stress has no zz. Give a stress in which it is 0.", "initial")
    return dict(zip(regions, stresses, strict=True))


def initial_forces(nodes: Nodes, stresses: dict[Region, HostArray], ranks: Ranks) -> HostArray:
    forces = (stress_forces(nodes.points, region, stress) for region, stress in stresses.items())
    return np.asarray(ranks.reduce(sum(forces, np.zeros(nodes.shape))))


def on_corners(nodes: Nodes, regions: Sequence[Region], forces: HostArray) -> HostArray:
    """What to add to `forces`, so that the corners take over those on the inner nodes of cells.

    An incompatible mode carries no weight, so it evens out any stress that grows with depth within
    its cell. That is the cell's own error, and no imbalance of the given stress.
    """
    moved = np.zeros(nodes.shape)
    for region in regions:
        corners, inner = region.block.nodes, region.nodes[:, region.block.type.node_count :]
        if inner.size:
            np.add.at(moved, corners, forces[inner].sum(axis=1, keepdims=True) / corners.shape[1])
            moved[inner] = -forces[inner]
    return moved


def warn_of_imbalance(
    nodes: Nodes, internal: HostArray, external: HostArray, free: HostArray, has_springs: bool
) -> None:
    gaps = np.linalg.norm((internal - external) * free, axis=1)
    largest = max(np.linalg.norm(each, axis=1).max() for each in (internal, external))
    if gaps.max() > _ROUND_OFF * largest:
        share = float(f"{100 * gaps.max() / largest:.2g}")
        log.warning(
            "The initial stress is out of balance by up to %.3g, at %s. That is %g%% of the "
            "largest nodal force. It is corrected before time 0, where displacements start.%s",
            gaps.max(), nodes.describe(int(gaps.argmax())), share, _UNLOADED_SPRINGS * has_springs,
        )  # fmt: skip


def warn_of_yield(nodes: Nodes, stresses: dict[Region, HostArray], ranks: Ranks) -> None:
    worst, place, count = 0.0, nodes.points[0], 0
    for region, by_cell in stresses.items():
        stress = by_cell.reshape(-1, by_cell.shape[2]).T
        for chunk in chunks(stress.shape[1] * region.material.can_yield, 2**15):
            material, given = region.material.at(chunk), np.ascontiguousarray(stress[:, chunk])
            state = material.initial_state(np, *given.shape)
            returned = material.update(np, material.elastic_strain(given), state).stress
            gaps = voigt.norm(returned - given)
            gaps *= gaps > _ROUND_OFF * np.abs(given).max()
            count += int(np.count_nonzero(gaps))
            if gaps.max() > worst:
                worst, place = gaps.max(), region.positions(nodes.points)[chunk][gaps.argmax()]
    worst, place = max(ranks.listed((worst, place)), key=lambda each: each[0])
    if count := ranks.reduce(count):
        log.warning(
            "The initial stress is outside the yield surface at %s, by up to %.3g at %s. It is "
            "corrected before time 0, where displacements start.",
            checks.counted(count, "integration point"), worst, nodes.mesh.place(place),
        )  # fmt: skip
