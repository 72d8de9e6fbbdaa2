"""Which cells lock where the volume is kept, and the setting that cures them."""

from collections.abc import Iterable, Sequence

import numpy as np

from gpuplast.assembly.formulation import Formulation
from gpuplast.assembly.region import Region
from gpuplast.errors import log
from gpuplast.materials import Hyperelastic, Material
from gpuplast.materials.elastic import Elastic
from gpuplast.materials.mixed.choice import LOCKING_RATIO
from gpuplast.materials.temperature.heated import unheated
from gpuplast.materials.wrappers.base import law_of
from gpuplast.model.model import Model
from gpuplast.model.rules import FormerRule


def unlocking(model: Model, regions: Sequence[Region]) -> str:
    """The setting that cures locking. It is empty if no cells can lock."""
    locking = _locking(regions)
    if FormerRule.SEVEN_POINT_TRIANGLES in model._former_rules:  # a search then ignored theirs
        locking = {each for each in locking if each.cell_type.name != "tri6"}
    if not locking:
        return ""
    if any(_has_triangles(each) and not each.cell_type.linear_type for each in locking):
        return 'mesh.element = "P2"'
    return "quadrature = 3 for tri6" if any(map(_has_triangles, locking)) else _b_bar_setting(model)


def warn_of_locking(model: Model, regions: Sequence[Region]) -> None:
    """Warn of linear cells, and of those quadratic ones that the hoop strain locks badly.

    These are triangles, and quadrilaterals in soil or rock whose resistance is asked for. Other
    quadratic cells lock only far into the flow, which a search for collapse sees for itself.
    """
    _warn_of_incompressibility(model, regions)
    locking = _locking(regions)
    if linear := [each for each in locking if not each.cell_type.linear_type]:
        log.warning(
            "Linear cells (%s) lock in plastic flow, so they are too stiff and overstate the "
            "collapse load. Set %s.",
            _names(linear), _cure_of_linear(model, linear),
        )  # fmt: skip
    if model.kind != "axisymmetric":
        return
    ground = [each for each in regions if each.material.weakened(2.0) is not each.material]
    ground = ground if _asks_for_resistance(model) else []
    quadratic = {*filter(_has_triangles, locking), *_locking(ground)}.difference(linear)
    if quadratic:
        is_triangle = any(map(_has_triangles, quadratic))
        log.warning(
            "In axisymmetry, fully integrated %s cells lock where plastic flow is not confined, "
            "and then overstate the load. Set %s.",
            _names(quadratic), "quadrature = 3 for tri6" if is_triangle else _b_bar_setting(model),
        )  # fmt: skip


def _warn_of_incompressibility(model: Model, regions: Sequence[Region]) -> None:
    """Warn of linear cells that are nearly incompressible, with too many constraints of volume."""
    for kind in (Hyperelastic, Elastic):
        locking = {
            region.formulation
            for region in regions
            if not region.formulation.cell_type.linear_type
            and _can_lock(region.formulation)
            and isinstance(law := law_of(region.material), kind)
            and not (kind is Elastic and law.can_yield)  # that has its own warning
            and _is_nearly_incompressible(law)
        }
        if locking:
            log.warning(
                "Linear cells (%s) lock in a nearly incompressible material, so they are too "
                "stiff. Set %s.",
                _names(locking),
                _cure_of_linear(model, locking) if kind is Elastic else 'formulation = "mixed"',
            )


def _cure_of_linear(model: Model, linear: Iterable[Formulation]) -> str:
    if any(map(_has_triangles, linear)):
        return 'mesh.element = "P2"'
    return f'{_b_bar_setting(model)}, or mesh.element = "Q2"'


def _is_rubber(region: Region) -> bool:
    return isinstance(law_of(region.material), Hyperelastic)


def _is_nearly_incompressible(law: Material) -> bool:
    return bool(np.any(law.bulk > LOCKING_RATIO * law.shear))


def _asks_for_resistance(model: Model) -> bool:
    """Whether it searches for collapse, or pushes a support into the body."""
    values = (value for each in model.supports for value in (each.ux, each.uy))
    is_pushed = any(value is not None and not np.all(value == 0) for value in values)
    return is_pushed or model.analysis.type != "load-path"


def _locking(regions: Sequence[Region]) -> set[Formulation]:
    """The formulations of cells that can yield, and have too many constraints of volume."""
    yielding = {
        region.formulation
        for region in regions
        if unheated(region.material).can_yield and not _is_rubber(region)
    }
    return set(filter(_can_lock, yielding))


def _can_lock(formulation: Formulation) -> bool:
    cell_type, kinematics = formulation.cell_type, formulation.kinematics
    if formulation.name != "displacement" or kinematics.kind == "plane-stress":
        return False
    if cell_type.linear_type is None:
        return True
    if cell_type.shape in ("quad", "hex"):
        return formulation.point_count >= cell_type.node_count
    return kinematics.axisymmetric and formulation.point_count > 3


def _has_triangles(formulation: Formulation) -> bool:
    """Whether it is a triangle, or has some for faces. A user cannot choose B-bar for those."""
    return formulation.cell_type.shape not in ("quad", "hex")


def _names(formulations: Iterable[Formulation]) -> str:
    return ", ".join(sorted({each.cell_type.name for each in formulations}))


def _b_bar_setting(model: Model) -> str:
    if any(element.formulation for element in model.elements):
        return 'formulation = "b-bar" for those cells'
    return 'model.formulation = "b-bar"'
