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
from gpuplast.materials import strain_at_stress, voigt
from gpuplast.materials.mixed.wrapper import with_own_pressure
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
    with ranks.apart(), under_key("initial"):
        worst, place, count = _yielding(nodes, stresses)
    worst, place = max(ranks.listed((worst, place)), key=lambda each: each[0])
    if count := ranks.reduce(count):
        outcome = (
            f", by up to {worst:.3g} at {nodes.mesh.place(place)}. It is corrected"
            if worst > 0
            else f", as at {nodes.mesh.place(place)}. The material hardens to carry it"
        )
        log.warning(
            "The initial stress is outside the yield surface at %s%s before time 0, where "
            "displacements start.",
            checks.counted(count, "integration point"), outcome,
        )  # fmt: skip


def _yielding(nodes: Nodes, stresses: dict[Region, HostArray]) -> tuple[float, HostArray, int]:
    """The largest return of a stress, its place, and the count of points that yield.

    That return is 0 where hardening meets the stress, and −1 if no point yields.
    """
    worst, place, count = -1.0, nodes.points[0], 0
    for region, by_cell in stresses.items():
        stress = by_cell.reshape(-1, by_cell.shape[2]).T
        for chunk in chunks(stress.shape[1] * region.material.can_yield, 2**15):
            material = with_own_pressure(region.material).at(chunk)
            given = np.ascontiguousarray(stress[:, chunk])
            state = material.initial_state(np, *given.shape)
            strain = strain_at_stress(material, given)
            with np.errstate(all="ignore"):
                response = material.update(np, strain, state)
            gaps = voigt.norm(response.stress - given)
            if not (is_defined := np.isfinite(gaps)).all():
                place = region.positions(nodes.points)[chunk][is_defined.argmin()]
                raise InputError(
                    f"the material finds no stress for it at {nodes.mesh.place(place)}, where it "
                    "is far outside the yield surface. Lower it, or raise the strength."
                )
            gaps *= gaps > _ROUND_OFF * np.abs(given).max()
            is_outside = gaps > 0
            if "plastic_strain" in state:
                flow = np.abs(response.state["plastic_strain"] - state["plastic_strain"])
                is_outside |= flow.max(axis=0) > _ROUND_OFF * np.abs(strain).max()
            count += int(np.count_nonzero(is_outside))
            if (gaps := np.where(is_outside, gaps, -1.0)).max() > worst:
                worst, place = gaps.max(), region.positions(nodes.points)[chunk][gaps.argmax()]
    return worst, place, count
