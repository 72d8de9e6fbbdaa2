"""Resolving the keys of [model] and [[element]] that say how cells strain and are integrated."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.formulation import (
    FORMULATIONS,
    MIXED,
    CellFormulations,
    Formulation,
    Unset,
    applies_to,
)
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.elements import CellType
from gpuplast.errors import InputError, under_key
from gpuplast.materials import Hyperelastic, Material
from gpuplast.materials.kinds import is_built_in
from gpuplast.materials.mixed.choice import (
    is_incompressible,
    is_nearly_incompressible,
    takes_mixed_form,
)
from gpuplast.mesh.quality import name_cells
from gpuplast.mesh.selection import select_cells
from gpuplast.model.model import Element, Model
from gpuplast.model.rules import FormerRule


def kinematics_of(model: Model) -> Kinematics:
    with under_key("model"):
        checks.flag(model.allow_touching, "allow_touching")
        checks.flag(model.watch_rotation, "watch_rotation")
        strain = checks.choice(model.strain, "strain", ("small", "finite"))
        return Kinematics(*_kind_and_thickness(model), is_finite=strain == "finite")


def formulations_of(model: Model) -> CellFormulations:
    """Each cell takes the keys of its [[element]], and the model's where that has none.

    Its material then decides whether its pressure is an unknown.
    """
    return _with_pressures(model, _as_given(model))


def _as_given(model: Model) -> CellFormulations:
    mesh, kinematics = model.mesh, kinematics_of(model)
    types = [block.type for block in mesh.blocks]
    _require_finite_strain(model, kinematics)
    with under_key("model"):
        given = "displacement" if model.formulation is None else model.formulation
        name = _checked_name(given, types, kinematics)
        point_counts = _point_counts(model.quadrature, types)
    if FormerRule.SEVEN_POINT_TRIANGLES in model._former_rules:
        point_counts.setdefault("tri6", 7)  # a rule that is given leaves the triangle plain
    defaults = CellFormulations.uniform(mesh, kinematics, name, point_counts)
    if not model.elements:
        return defaults
    choices, of_cell = list(defaults.listed), defaults.of_cell.astype(np.int32)
    for index, (element, cells) in enumerate(
        zip(model.elements, element_cells(model), strict=True)
    ):
        by_type = {default.cell_type: part for default, part in defaults.split(cells)}
        with under_key(f"element[{index}]"):
            chosen = _chosen(element, list(by_type), kinematics, name, point_counts)
        for formulation in chosen:
            of_cell[by_type[formulation.cell_type]] = len(choices)
            choices.append(formulation)
    return CellFormulations(mesh, choices, of_cell)


def element_cells(model: Model) -> list[HostArray]:
    """The cells of each of the model's `elements`. No cell may be in two."""
    mesh, selected = model.mesh, []
    owners = np.full(mesh.cell_count if model.elements else 0, -1, dtype=np.int32)
    for index, element in enumerate(model.elements):
        with under_key(f"element[{index}].region"):
            cells = select_cells(mesh, element.region)
            if len(taken := cells[owners[cells] >= 0]):
                raise InputError(
                    f"this and element[{owners[taken[0]]}] both have {name_cells(mesh, taken)}. "
                    "Give them regions that do not overlap."
                )
        owners[cells] = index
        selected.append(cells)
    return selected


def _with_pressures(model: Model, given: CellFormulations) -> CellFormulations:
    """Give rubber the mixed form by default, and linear cells the quicker of two ways to solve.

    A linear quadrilateral or brick of the mixed form is B-bar's, with its pressure not eliminated.
    """
    is_finite, listed = given.kinematics.is_finite, given.listed
    has_rubber = any(isinstance(material, Hyperelastic) for material in model.materials)
    may_change = has_rubber or any(each.name in ("b-bar", MIXED) for each in listed)
    if not may_change or given.kinematics.kind == "plane-stress":
        return given

    def having(is_chosen: Callable[[Material], bool]) -> HostArray:
        mask = np.zeros(model.mesh.cell_count, dtype=bool)
        for _, cells in _materials_and_cells(model, is_chosen):
            mask[cells] = True
        return mask

    def gains(material: Material, is_asked: bool) -> bool:
        """Whether it is solved sooner with the pressures. A direct solver never needs them."""
        if not takes_mixed_form(material, is_finite):
            return False
        is_iterative = model.solver.linear not in ("direct", "cudss")
        if not (is_finite or is_iterative):
            return False
        if is_asked or isinstance(material, Hyperelastic):
            return is_nearly_incompressible(material, is_finite, if_unknown=True)
        is_plain = is_built_in(material) and (is_finite or not material.can_yield)
        return is_plain and is_nearly_incompressible(material, is_finite, if_unknown=False)

    was_mixed, was_b_bar, has_twin = (
        np.array(list(map(test, listed)))[given.of_cell]
        for test in (
            lambda each: each.name == MIXED,
            lambda each: each.name == "b-bar",
            lambda each: each.cell_type.name in ("quad4", "hex8"),
        )
    )
    is_asked = was_mixed.copy()
    if has_rubber and (model.formulation is None or isinstance(model.formulation, Unset)):
        is_rubber = having(lambda each: isinstance(each, Hyperelastic) and gains(each, True))
        for element, cells in zip(model.elements, element_cells(model), strict=True):
            is_rubber[cells] &= element.formulation is None
        is_asked |= is_rubber
    is_mixed = is_asked & ~has_twin
    for twins, was_asked in ((is_asked & has_twin, True), (was_b_bar & has_twin, False)):
        if twins.any():
            is_mixed |= twins & having(partial(gains, is_asked=was_asked))
    if is_mixed.any():
        is_mixed &= ~(has_twin & having(lambda each: not takes_mixed_form(each, is_finite)))
    _check_pressures(model, is_mixed, is_finite)
    chosen = given.renamed(np.flatnonzero(is_asked & ~is_mixed), "b-bar")
    return chosen.renamed(np.flatnonzero(is_mixed & ~was_mixed), MIXED)


def _check_pressures(model: Model, is_mixed: HostArray, is_finite: bool) -> None:
    """Refuse cells of the mixed form whose material cannot have it, and others that must."""
    mesh, can_be_mixed = model.mesh, partial(takes_mixed_form, is_finite=is_finite)
    unable = _materials_and_cells(model, lambda each: not can_be_mixed(each))
    for key, cells in unable if is_mixed.any() else ():
        if len(cells := cells[is_mixed[cells]]):
            raise InputError(
                "the mixed form is for isotropic elasticity, metals and rubber, whose change of "
                f"volume is elastic and stands by itself. Give {name_cells(mesh, cells)} another "
                "formulation.",
                key,
            )
    for key, cells in _materials_and_cells(model, is_incompressible):
        if len(cells := cells[~is_mixed[cells]]):
            raise InputError(
                f"it is incompressible, which {name_cells(mesh, cells)} cannot be. Give it a "
                'bulk_modulus. Or set formulation = "mixed" for those cells.',
                key,
            )


def _materials_and_cells(
    model: Model, is_chosen: Callable[[Material], bool]
) -> Iterator[tuple[str, HostArray]]:
    """The key of each chosen material, and the cells that have it in any stage."""
    for index, material in enumerate(model.materials):
        if is_chosen(material):
            with under_key(f"material[{index}].region"):
                cells = select_cells(model.mesh, material.region)
            yield f"material[{index}]", cells


def _require_finite_strain(model: Model, kinematics: Kinematics) -> None:
    for index, material in enumerate(() if kinematics.is_finite else model.materials):
        if isinstance(material, Hyperelastic):
            raise InputError(
                'a hyperelastic material needs finite strain. Set model.strain = "finite". Or, for '
                "small strains, give it a Young's modulus and a Poisson's ratio as an elastic one.",
                f"material[{index}]",
            )


def _chosen(
    element: Element, types: Sequence[CellType], kinematics: Kinematics, default_name: str,
    default_counts: Mapping[str, int],
) -> list[Formulation]:  # fmt: skip
    """The formulation that an [[element]] gives to each of the cell types in its region."""
    if element.formulation is None and element.quadrature is None:
        raise InputError("it sets nothing. Give a formulation or a quadrature, or remove it.")
    name = default_name
    if element.formulation is not None:
        name = _checked_name(element.formulation, types, kinematics)
    given = _point_counts(element.quadrature, types)
    counts = {**default_counts, **given}
    chosen = [Formulation.of(each, kinematics, name, counts.get(each.name)) for each in types]
    if any(each.name == "reduced" and each.cell_type.name in given for each in chosen):
        raise InputError(
            'a "reduced" cell has one point. Remove this key, or set another formulation.',
            "quadrature",
        )
    return chosen


def _checked_name(given: object, types: Sequence[CellType], kinematics: Kinematics) -> str:
    """The name of a formulation, which must apply to one of those cell types at least."""
    name = checks.choice(given, "formulation", (*FORMULATIONS, MIXED))
    if name in ("b-bar", MIXED) and kinematics.kind == "plane-stress":
        raise InputError("plane stress does not lock. Remove this key.", "formulation")
    if any(applies_to(name, cell_type) for cell_type in types):
        return name
    raise InputError(
        'B-bar needs quadrilaterals or hexahedra. Use mesh.element = "P2" instead.'
        if name == "b-bar"
        else "it is for linear quadrilaterals and hexahedra. For fewer points in other cells, "
        "set quadrature.",
        "formulation",
    )


def _point_counts(given: object, types: Sequence[CellType]) -> dict[str, int]:
    """A `quadrature` by the name of the cell type. A number is for the types with such a rule."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        by_name, counts = {each.name: each for each in types}, dict[str, int]()
        for name, size in given.items():
            cell_type = by_name[checks.choice(name, "quadrature", by_name)]
            counts |= _point_counts(checks.count(size, "quadrature"), [cell_type])
        return counts
    size = checks.count(given, "quadrature")
    # Decks have that wedge. It resists no twist, and so needs neighbours that do.
    offered = {each: each.rule_sizes + (2,) * (each.name == "wedge6") for each in types}
    rules = {count for sizes in offered.values() for count in sizes}
    if size not in rules:
        raise InputError(
            f"{' and '.join(map(str, types))} cells have no rule of {size} points. "
            f"Choose from {', '.join(map(str, sorted(rules)))}.",
            "quadrature",
        )
    return {each.name: size for each in types if size in offered[each]}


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
