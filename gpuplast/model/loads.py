"""Loads, resolved on the nodes: forces and temperatures, each scaled along a path."""

from collections.abc import Sequence

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.region import Region
from gpuplast.errors import InputError, log, under_key
from gpuplast.formula import position
from gpuplast.mesh.selection import select_cells
from gpuplast.model.conditions import Load, Temperature
from gpuplast.model.model import Model
from gpuplast.model.nodes import Nodes
from gpuplast.model.stages import Path, Timeline


class Loads:
    """By path: `forces` (rows, d), and `heats`, with the points' temperatures in each region."""

    def __init__(
        self, model: Model, nodes: Nodes, timeline: Timeline, regions: Sequence[Region]
    ) -> None:
        self._model, self._nodes, self._regions = model, nodes, regions
        self.forces: dict[Path, HostArray] = {}
        self.heats: dict[Path, list[HostArray]] = {}
        self.caught: dict[str, str] = {}  # what each selection caught, by key
        for index, load in enumerate(model.loads):
            with under_key(f"load[{index}]"):
                held = checks.flag(load.held, "held")
                if held and model.analysis.type == "load-path":
                    log.warning(
                        "load[%d] is held, which only a limit-load search heeds. To apply it first "
                        "here, give it a path of its own.",
                        index,
                    )
                # A temperature changes no collapse load, so a search never scales it.
                path = timeline.factors(
                    load.path, held or isinstance(load, Temperature), load.stages
                )
                self.caught[f"load[{index}]"] = (
                    self._add_heat(load, path)
                    if isinstance(load, Temperature)
                    else self._add_force(load, path)
                )

    def _add_force(self, load: Load, path: Path) -> str:
        forces, caught = load._forces(self._nodes)
        self.forces.setdefault(path, np.zeros(self._nodes.shape))[: len(forces)] += forces
        first = self._nodes.first_reference
        total = forces[:first].sum(axis=0) + forces[first::2].sum(axis=0)
        total[np.abs(total) <= 1e-12 * np.abs(forces).sum()] = 0
        return f"{caught}, total force {position(total)}"

    def _add_heat(self, load: Temperature, path: Path) -> str:
        """A linear quadrilateral or brick takes its mean, since it could not bend freely."""
        mesh, regions = self._nodes.mesh, self._regions
        is_heated = np.zeros(mesh.cell_count, dtype=bool)
        with under_key("region"):
            is_heated[select_cells(mesh, load.region)] = True
        if not any(each.expansion is not None and is_heated[each.cells].any() for each in regions):
            raise InputError("no material there has an expansion. Give it one.")
        by_node = load._at_nodes(mesh)
        heats = self.heats.setdefault(path, [np.zeros(each.volumes.shape) for each in regions])
        for region, heat in zip(regions, heats, strict=True):
            cell_type = region.block.type
            at = cell_type.centre if cell_type.name in ("quad4", "hex8") else region.rule.points
            own = by_node[region.block.nodes] @ cell_type.values(at).T
            heat += own * is_heated[region.cells, None]
        return checks.counted(int(is_heated.sum()), "cell")
