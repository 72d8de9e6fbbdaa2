"""The same model on a finer mesh."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.mesh import Group
from gpuplast.mesh.facets import facet_nodes
from gpuplast.mesh.refine.refinement import Refinement
from gpuplast.mesh.search.projection import facet_size
from gpuplast.mesh.selection import find_group, has_side, select_cells, select_facets, select_nodes
from gpuplast.model.conditions import DistributedLoad, FacetLoad, Force, NodalForces, Temperature
from gpuplast.model.constraints import RigidBody, Tie
from gpuplast.model.model import Model, changes_cells
from gpuplast.model.rules import FormerRule

_HOST_PARAMETERS = ("expansion", "unit_weight", "permeability", "k0")


def check_refinable(model: Model) -> None:
    """Refuse a model that holds anything which does not carry over to a refined mesh."""
    others = [
        block.type.name for block in model.mesh.blocks if block.type.shape not in ("tri", "tet")
    ]
    if others:
        raise InputError(
            f"only triangles and tetrahedra can be refined, not {' or '.join(others)} cells. Mesh "
            'it with those (for a built-in shape, set mesh.element = "P2"), or remove this key.',
            "analysis.refine",
        )
    if len(model.mesh.blocks) > 1:
        raise InputError(
            'a mesh of two orders cannot be refined. Set mesh.element = "P2", or remove this key.',
            "analysis.refine",
        )
    references = [each.name for each in model.references]
    if model.contacts or model.interfaces:
        raise InputError(
            "contacts and interfaces do not carry over to a refined mesh. Set mesh.refine instead.",
            "analysis.refine",
        )
    for index, constraint in enumerate(model.constraints):
        if not (isinstance(constraint, Tie | RigidBody) or constraint._is_on_facets):
            raise InputError(
                "equations and springs on nodes do not carry over to a refined mesh. Remove it, or "
                "analysis.refine.",
                f"constraint[{index}]",
            )
    for index, load in enumerate(model.loads):
        if isinstance(load, Temperature) and isinstance(load.value, np.ndarray):
            raise InputError(
                "values by node do not carry over to a refined mesh. Give a formula.",
                f"load[{index}]",
            )
        if isinstance(load, DistributedLoad) and load._scales is not None:
            raise InputError(
                "a deck's values by facet or cell do not carry over to a refined mesh. Replace the "
                "load by a new one.",
                f"load[{index}]",
            )
        if isinstance(load, Force | NodalForces) and getattr(load, "on", None) not in references:
            raise InputError(
                "a force on nodes punches through as the mesh is refined. Give it as "
                "a total-force, "
                "a traction or a pressure, or remove analysis.refine.",
                f"load[{index}]",
            )
    if getattr(model.initial_temperature, "ndim", 0):
        raise InputError(
            "values by node do not carry over to a refined mesh. Give a formula.",
            "model.initial_temperature",
        )
    for index, support in enumerate(model.supports):
        if any(getattr(value, "ndim", 0) for value in (support.ux, support.uy, support.uz)):
            raise InputError(
                "values by node do not carry over to a refined mesh. Give a formula.",
                f"support[{index}]",
            )
    for index, material in enumerate(model.materials):
        for name in (*material.ranges(), *_HOST_PARAMETERS):
            if getattr(getattr(material, name), "ndim", 0) > 1:
                raise InputError(
                    "values by integration point do not carry over to a refined mesh. Give one for "
                    "each cell, or a formula.",
                    f"material[{index}].{name}",
                )


def refined(model: Model, marked: HostArray) -> Model:
    """The model with the `marked` cells split. Each selection keeps the part of the body it had."""
    mesh, groups = model.mesh, dict(model.mesh.groups)
    references = [each.name for each in model.references]

    def pinned(entry: Any, key: str, name: str) -> Any:
        selection = getattr(entry, key)
        if selection is None or selection in references:
            return entry
        if key == "region":
            cells = select_cells(mesh, selection)
            groups[name] = Group(mesh.nodes_of(cells), cells)
        elif isinstance(entry, FacetLoad) or getattr(entry, "_is_on_facets", False) or key == "to":
            is_load = isinstance(entry, FacetLoad)
            facets = entry._facets(mesh) if is_load else select_facets(mesh, selection, entry.side)
            is_sided = is_load or has_side(mesh, selection, entry.side)
            groups[name] = Group(facet_nodes(mesh, facets), facets=facets, is_sided=is_sided)
            entry = replace(entry, side=None)
        else:
            groups[name] = find_group(mesh, selection) or Group(select_nodes(mesh, selection))
        return replace(entry, **{key: name})

    supports = [pinned(each, "on", f"support[{k}]") for k, each in enumerate(model.supports)]
    loads = [
        load  # which facets it has depends on the stage
        if isinstance(load, FacetLoad) and changes_cells(model)
        else pinned(load, "region" if hasattr(load, "region") else "on", f"load[{k}]")
        for k, load in enumerate(model.loads)
    ]
    materials = [pinned(each, "region", f"material[{k}]") for k, each in enumerate(model.materials)]
    elements = [pinned(each, "region", f"element[{k}]") for k, each in enumerate(model.elements)]
    probes = [pinned(each, "region", f"probe[{k}]") for k, each in enumerate(model.probes)]
    sections = [pinned(each, "on", f"section[{k}]") for k, each in enumerate(model.sections)]
    diagrams = [pinned(each, "region", f"diagram[{k}]") for k, each in enumerate(model.diagrams)]
    constraints = [
        pinned(each, "on", f"constraint[{k}]") for k, each in enumerate(model.constraints)
    ]

    def pinned_tie(tie: Tie, name: str) -> Any:
        """Its facets shrink but its gaps do not, so it keeps the tolerance that it had."""
        if FormerRule.TIES_BY_NEAREST_POINT not in model._former_rules:
            size = facet_size(mesh, select_facets(mesh, tie.to, tie.side))
            tie = replace(tie, tolerance=tie._reach(size))
        return pinned(tie, "to", name)

    constraints = [
        pinned_tie(each, f"constraint[{k}].to") if isinstance(each, Tie) else each
        for k, each in enumerate(constraints)
    ]

    def pinned_list(entry: Any, key: str, name: str) -> Any:
        selections = checks.listed(getattr(entry, key))
        for k, selection in enumerate(selections):
            cells = select_cells(mesh, selection)
            groups[f"{name}[{k}]"] = Group(mesh.nodes_of(cells), cells)
        return replace(entry, **{key: [f"{name}[{k}]" for k in range(len(selections))] or None})

    stages = [
        pinned_list(pinned_list(each, "remove", f"stage[{k}].remove"), "add", f"stage[{k}].add")
        for k, each in enumerate(model.stages)
    ]

    def pinned_nodes(name: str, selection: Any) -> Any:
        if selection == "boundary":  # it depends on the stage
            return selection
        groups[name] = find_group(mesh, selection) or Group(select_nodes(mesh, selection))
        return name

    water = model.water and model.water._with_selections(pinned_nodes)
    refinement = Refinement(replace(mesh, groups=groups), marked)

    def carried(_: str, value: Any) -> Any:
        return value[refinement.parents] if isinstance(value, np.ndarray) and value.ndim else value

    materials = [material.with_parameters(carried) for material in materials]
    for material, name in product(materials, _HOST_PARAMETERS):
        object.__setattr__(material, name, carried(name, getattr(material, name)))
    return model.replace(
        mesh=refinement.mesh, materials=materials, supports=supports, loads=loads, probes=probes,
        constraints=constraints, stages=stages, water=water, elements=elements, sections=sections,
        diagrams=diagrams,
    )  # fmt: skip
