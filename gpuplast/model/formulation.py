"""The keys of [model] that say how cells strain and how they are integrated."""

from collections.abc import Mapping

from gpuplast import checks
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.elements import CellType
from gpuplast.errors import InputError, under_key
from gpuplast.model.model import Model

_FORMULATIONS = ("displacement", "b-bar", "reduced", "incompatible")


def kinematics_of(model: Model) -> Kinematics:
    with under_key("model"):
        kind, thickness = _kind_and_thickness(model)
        checks.flag(model.allow_touching, "allow_touching")
        types = [block.type for block in model.mesh.blocks]
        checks.flag(model.watch_rotation, "watch_rotation")
        formulation = checks.choice(model.formulation, "formulation", _FORMULATIONS)
        b_bar, enhancement = (
            formulation == "b-bar",
            formulation * (formulation in _FORMULATIONS[2:]),
        )
        rules = _rule_sizes(model.quadrature, types)
        kinematics = Kinematics(kind, thickness, rules, b_bar, enhancement=enhancement)
        if enhancement and not any(map(kinematics.enhancement_of, types)):
            raise InputError(
                "it is for linear quadrilaterals and hexahedra. For fewer points in other cells, "
                "set model.quadrature.",
                "formulation",
            )
        if b_bar and kind == "plane-stress":
            raise InputError("plane stress does not lock. Remove this key.", "formulation")
        if b_bar and not any(map(kinematics.projects_volume, types)):
            raise InputError(
                'B-bar needs quadrilaterals or hexahedra. Use mesh.element = "P2" instead.',
                "formulation",
            )
    return kinematics


def _rule_sizes(given: object, types: list[CellType]) -> tuple[tuple[str, int], ...]:
    """A plain number is for the cell types that have such a rule."""
    if given is None:
        return ()
    if isinstance(given, Mapping):
        by_name = {each.name: each for each in types}
        own = [
            (by_name[checks.choice(name, "quadrature", by_name)], size)
            for name, size in given.items()
        ]
        return tuple(
            pair
            for each, size in own
            for pair in _rule_sizes(checks.count(size, "quadrature"), [each])
        )
    size = checks.count(given, "quadrature")
    # Decks have that wedge. It resists no twist, and so needs neighbours that do.
    offered = {each: each.rule_sizes + (2,) * (each.name == "wedge6") for each in types}
    rules = {n for own in offered.values() for n in own}
    if size not in rules:
        raise InputError(
            f"{' and '.join(map(str, types))} cells have no rule of {size} points. "
            f"Choose from {', '.join(map(str, sorted(rules)))}.",
            "quadrature",
        )
    return tuple((each.name, size) for each in types if size in offered[each])


def _kind_and_thickness(model: Model) -> tuple[str, float]:
    mesh, kind = model.mesh, "plane-strain" if model.kind is None else model.kind
    if mesh.dimension == 3:
        if model.kind is not None:
            raise InputError("it is for 2D meshes, and this one is 3D. Remove it.", "kind")
        kind = "solid"
    else:
        checks.choice(kind, "kind", ("plane-strain", "plane-stress", "axisymmetric"))
    if kind == "axisymmetric" and mesh.bounds[0, 0] < -mesh.slack:
        raise InputError(
            f"x is the radius, but the mesh reaches x = {mesh.bounds[0, 0]:g}. Keep it to x >= 0.",
            "kind",
        )
    thickness = 1.0 if model.thickness is None else checks.positive(model.thickness, "thickness")
    if thickness != 1 and not kind.startswith("plane"):
        raise InputError("only plane models have one. Remove it.", "thickness")
    return kind, thickness
