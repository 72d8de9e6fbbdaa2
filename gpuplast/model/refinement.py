"""The same model on a finer mesh."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.mesh import Group, Mesh
from gpuplast.mesh.facets import facet_nodes
from gpuplast.mesh.refine.refinement import Refinement
from gpuplast.mesh.search.projection import facet_size
from gpuplast.mesh.selection import find_group, has_side, select_cells, select_facets, select_nodes
from gpuplast.model.conditions import (
    DistributedLoad,
    FacetLoad,
    Force,
    Load,
    NodalForces,
    Temperature,
)
from gpuplast.model.constraints import RigidBody, Tie
from gpuplast.model.model import Model, changes_cells
from gpuplast.model.rules import FormerRule
from gpuplast.model.stages import Stage

_HOST_PARAMETERS = ("expansion", "unit_weight", "permeability", "k0")
_BY_NODE = "values by node do not carry over to a refined mesh. Give a formula."


def check_refinable(model: Model) -> None:
    """Refuse a model that holds anything which does not carry over to a refined mesh."""
    _require_simplices(model.mesh)
    _require_refinable_constraints(model)
    _require_refinable_loads(model)
    _require_no_arrays(model)


def _require_simplices(mesh: Mesh) -> None:
    others = [block.type.name for block in mesh.blocks if block.type.shape not in ("tri", "tet")]
    if others:
        raise InputError(
            f"only triangles and tetrahedra can be refined, not {' or '.join(others)} cells. Mesh "
            'it with those (for a built-in shape, set mesh.element = "P2"), or remove this key.',
            "analysis.refine",
        )
    if len(mesh.blocks) > 1:
        raise InputError(
            'a mesh of two orders cannot be refined. Set mesh.element = "P2", or remove this key.',
            "analysis.refine",
        )


def _require_refinable_constraints(model: Model) -> None:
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


def _require_refinable_loads(model: Model) -> None:
    references = [each.name for each in model.references]
    for index, load in enumerate(model.loads):
        if isinstance(load, Temperature) and isinstance(load.value, np.ndarray):
            raise InputError(_BY_NODE, f"load[{index}]")
        if isinstance(load, DistributedLoad) and load._scales is not None:
            raise InputError(
                "a deck's values by facet or cell do not carry over to a refined mesh. Replace the "
                "load by a new one.",
                f"load[{index}]",
            )
        if isinstance(load, Force | NodalForces) and getattr(load, "on", None) not in references:
            raise InputError(
                "a force on nodes punches through as the mesh is refined. Give it as a "
                "total-force, a traction or a pressure, or remove analysis.refine.",
                f"load[{index}]",
            )


def _require_no_arrays(model: Model) -> None:
    if getattr(model.initial_temperature, "ndim", 0):
        raise InputError(_BY_NODE, "model.initial_temperature")
    for index, support in enumerate(model.supports):
        if any(getattr(value, "ndim", 0) for value in (support.ux, support.uy, support.uz)):
            raise InputError(_BY_NODE, f"support[{index}]")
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
    groups = _SelectionGroups(model)

    def pinned(table: str, key: str) -> list[Any]:
        entries = getattr(model, f"{table}s")
        return [groups.pinned(each, key, f"{table}[{k}]") for k, each in enumerate(entries)]

    lists = {
        "supports": pinned("support", "on"),
        "loads": [groups.pinned_load(each, f"load[{k}]") for k, each in enumerate(model.loads)],
        "materials": pinned("material", "region"),
        "elements": pinned("element", "region"),
        "probes": pinned("probe", "region"),
        "sections": pinned("section", "on"),
        "diagrams": pinned("diagram", "region"),
        "constraints": [
            groups.pinned_tie(each, f"constraint[{k}].to") if isinstance(each, Tie) else each
            for k, each in enumerate(pinned("constraint", "on"))
        ],
        "stages": [groups.pinned_stage(each, f"stage[{k}]") for k, each in enumerate(model.stages)],
    }
    water = model.water and model.water._with_selections(groups.pinned_nodes)
    refinement = Refinement(replace(model.mesh, groups=groups.by_name), marked)

    def carried(_: str, value: Any) -> Any:
        return value[refinement.parents] if isinstance(value, np.ndarray) and value.ndim else value

    lists["materials"] = [material.with_parameters(carried) for material in lists["materials"]]
    for material, name in product(lists["materials"], _HOST_PARAMETERS):
        object.__setattr__(material, name, carried(name, getattr(material, name)))
    return model.replace(mesh=refinement.mesh, water=water, **lists)


class _SelectionGroups:
    """Pins selections to what they catch now: each becomes a group, which a refinement keeps.

    Its methods add a group to `by_name` under the given `name`, and return an entry that names it.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._mesh, self.by_name = model, model.mesh, dict(model.mesh.groups)
        self._references = [each.name for each in model.references]

    def pinned(self, entry: Any, key: str, name: str) -> Any:
        """The entry, whose selection under `key` is of cells, facets or nodes."""
        mesh, selection = self._mesh, getattr(entry, key)
        if selection is None or selection in self._references:
            return entry
        if key == "region":
            self._add_cells(name, selection)
        elif isinstance(entry, FacetLoad) or getattr(entry, "_is_on_facets", False) or key == "to":
            is_load = isinstance(entry, FacetLoad)
            facets = entry._facets(mesh) if is_load else select_facets(mesh, selection, entry.side)
            is_sided = is_load or has_side(mesh, selection, entry.side)
            self.by_name[name] = Group(facet_nodes(mesh, facets), facets=facets, is_sided=is_sided)
            entry = replace(entry, side=None)
        else:
            self._add_nodes(name, selection)
        return replace(entry, **{key: name})

    def pinned_load(self, load: Load, name: str) -> Any:
        if isinstance(load, FacetLoad) and changes_cells(self._model):
            return load  # which facets it has depends on the stage
        return self.pinned(load, "region" if hasattr(load, "region") else "on", name)

    def pinned_tie(self, tie: Tie, name: str) -> Any:
        """Its facets shrink but its gaps do not, so it keeps the tolerance that it had."""
        if FormerRule.TIES_BY_NEAREST_POINT not in self._model._former_rules:
            size = facet_size(self._mesh, select_facets(self._mesh, tie.to, tie.side))
            tie = replace(tie, tolerance=tie._reach(size))
        return self.pinned(tie, "to", name)

    def pinned_stage(self, stage: Stage, name: str) -> Stage:
        changes: dict[str, Any] = {}
        for key in ("remove", "add"):
            selections = checks.listed(getattr(stage, key))
            names = [f"{name}.{key}[{k}]" for k in range(len(selections))]
            for own, selection in zip(names, selections, strict=True):
                self._add_cells(own, selection)
            changes[key] = names or None
        return replace(stage, **changes)

    def pinned_nodes(self, name: str, selection: Any) -> Any:
        """A selection of water's, and not an entry."""
        if selection == "boundary":  # it depends on the stage
            return selection
        self._add_nodes(name, selection)
        return name

    def _add_cells(self, name: str, selection: Any) -> None:
        cells = select_cells(self._mesh, selection)
        self.by_name[name] = Group(self._mesh.nodes_of(cells), cells)

    def _add_nodes(self, name: str, selection: Any) -> None:
        mesh = self._mesh
        self.by_name[name] = find_group(mesh, selection) or Group(select_nodes(mesh, selection))
