"""*CLOAD, *DLOAD and *DSLOAD, as the model's forces, pressures, tractions and body loads."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray, distinct, rows_by_value
from gpuplast.assembly.formulation import CellFormulations, Formulation
from gpuplast.errors import log
from gpuplast.io.decks.audit import Refusals
from gpuplast.io.decks.constraints.cyclic import Sector
from gpuplast.io.decks.freedoms import Freedoms
from gpuplast.io.decks.histories import Entry, History, renews
from gpuplast.io.decks.loads.lines import ON_FACES, ON_MASS, Kind, LoadLines
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.origins import Origins
from gpuplast.io.decks.schedule import Schedule
from gpuplast.mesh import Group
from gpuplast.mesh.facets import facet_nodes, facets_of_keys
from gpuplast.model.conditions import (
    FEW_AMPLITUDES,
    BodyForce,
    Centrifugal,
    Force,
    Load,
    Moment,
    NodalForces,
    Pressure,
    Traction,
)
from gpuplast.model.rules import FormerRule

_KEYWORDS = ("CLOAD", "DLOAD", "DSLOAD")


class Loads:
    """A deck's loads. The facets and cells that they act on become `groups`.

    If the schedule `is_searched`, they are held as the last step finds them, and further loads
    have that step's change, for the search to scale.
    """

    def __init__(
        self,
        numbering: Numbering,
        freedoms: Freedoms,
        schedule: Schedule,
        densities: HostArray,
        dialect: str,
        refusals: Refusals,
        sectors: Sequence[Sector],
    ) -> None:
        self._mesh, self._densities, self._freedoms = numbering.mesh, densities, freedoms
        self._schedule = schedule
        self.groups: dict[str, Group] = {}
        self._group_names: dict[tuple[bool, bytes], str] = {}
        self._histories: dict[Kind, History] = {}
        self._origins: dict[Kind, Origins] = defaultdict(lambda: Origins(len(schedule.steps)))
        self.places: list[str] = []  # the lines behind each of the model's loads
        self._is_former = is_former = FormerRule.DECK_LOADS in numbering.former_rules
        as_calculix = dialect == "calculix" and not is_former
        lines = LoadLines(numbering, freedoms, densities, dialect, sectors)
        renewals = _renewals(schedule, dialect, as_calculix)
        for index, step in enumerate(schedule.steps):
            for keyword in step.named(*_KEYWORDS):
                with refusals.gathering():
                    for kind, keys, values, data_lines in lines.read(keyword):
                        if kind not in self._histories:
                            history = History(schedule, adds=True, removes_as_ccx=as_calculix)
                            history.renewals = renewals[kind.keyword or kind.name]
                            history.holds_in_last_step = schedule.is_searched
                            self._histories[kind] = history
                        self._histories[kind].entries.append(Entry(index, keyword, keys, values))
                        self._origins[kind].add(index, keyword, keys, data_lines)
        if as_calculix:
            self._warn_of_double_spins(renewals["CENTRIF"])

    def resolved(self, quadrature: dict[str, int], formulations: CellFormulations) -> list[Load]:
        """The model's loads, which refer to `groups`. `quadrature` is the model's."""
        by_formulation = [self._load_rules(quadrature, each) for each in formulations.listed]
        rules, loads = list(dict.fromkeys(by_formulation)), list[Load]()
        rules_of_cell = np.array(list(map(rules.index, by_formulation)))[formulations.of_cell]
        for kind, history in self._histories.items():
            terms = list(self._terms(history))
            is_lean = len(terms) > FEW_AMPLITUDES and not self._is_former
            for keys, magnitudes, step, timing in terms:
                place_of = partial(self._origins[kind].place, step=step)
                if kind.name == "CLOAD":
                    for load, own_keys in self._point_loads(keys, magnitudes, timing, is_lean):
                        loads.append(load)
                        self.places.append(place_of(own_keys))
                    continue
                given_at = place_of(keys)
                if kind.name in ON_FACES:
                    cells = facets_of_keys(keys)[:, 0]
                else:  # what several sets give one cell adds up
                    cells, which = np.unique(keys % self._mesh.cell_count, return_inverse=True)
                    keys, magnitudes = cells, np.bincount(which, magnitudes)
                for place, rows in rows_by_value(rules_of_cell[cells]):
                    common = timing | {"_quadrature": rules[place]}
                    loads.append(self._distributed_load(kind, keys[rows], magnitudes[rows], common))
                    self.places.append(given_at)
        if self._schedule.is_searched and all(load.held for load in loads):
            raise next(self._schedule.steps[-1].named("STEP")).error(
                "this last step changes no *CLOAD, *DLOAD or *DSLOAD, so the search for its "
                "factor has nothing to scale",
                "Give it the load that is to grow.",
            )
        return loads

    def _terms(
        self, history: History
    ) -> Iterator[tuple[HostArray, HostArray, int, dict[str, Any]]]:
        """Keys, their magnitudes, a step that gives them, and the `path` and `held` of the load."""
        is_searched = self._schedule.is_searched
        for keys, magnitudes, amplitude in history.sparse_terms():
            yield (
                keys,
                magnitudes,
                amplitude.segments[0].leg,
                {"path": amplitude, "held": is_searched},
            )
        if is_searched and len((change := history.change_in_last_step())[0]):
            yield *change, self._schedule.steps[-1].index, {}

    def _load_rules(
        self, quadrature: dict[str, int], formulation: Formulation
    ) -> tuple[tuple[str, int], ...]:
        """CalculiX integrates loads no finer than stiffness, and on curved cells that shows."""
        # Beside C3D20 cells, C3D20R ones have rules of their own. C3D8R ones have those of C3D8.
        name = formulation.cell_type.name
        cells = quadrature | ({} if formulation.is_enhanced else {name: formulation.point_count})
        is_fine = cells.get("hex20") == 27 and (name != "wedge15" or self._is_former)
        faces = {"tri6": 3, "quad8": 9 if is_fine else 4, "quad4": 4}
        return tuple((faces | {"line3": 3 if cells.get("quad8") == 9 else 2} | cells).items())

    def _warn_of_double_spins(self, renewals: set[int]) -> None:
        """Warn of cells with two CENTRIF, of which ccx 2.20 keeps only one."""
        count = self._mesh.cell_count
        spins = [each for kind, each in self._histories.items() if kind.name == "CENTRIF"]
        entries = [(entry, axis) for axis, each in enumerate(spins) for entry in each.entries]
        spin_of_cell, renewed, step = np.full(count, -1), sorted(renewals), 0
        for entry, axis in sorted(entries, key=lambda pair: pair[0].step):
            if bisect(renewed, entry.step) > bisect(renewed, step):
                spin_of_cell[:] = -1
            (sets, cells), acts, step = np.divmod(entry.keys, count), entry.values != 0, entry.step
            spin, earlier = sets * len(spins) + axis, spin_of_cell[cells]
            spin_of_cell[cells[earlier == spin]] = -1
            is_taken = spin_of_cell[cells[acts]] >= 0
            spin_of_cell[cells[acts]] = spin[acts]
            if is_taken.any() or (spin_of_cell[cells] != spin)[acts].any():
                complaint = (
                    "some of these elements have a CENTRIF on another set or axis too. The loads "
                    "add up here, where ccx 2.20 keeps only one"
                )
                log.warning("%s", entry.keyword.error(complaint, "To replace it, give OP=NEW."))
                return

    def _point_loads(
        self, keys: HostArray, magnitudes: HostArray, timing: dict[str, Any], is_lean: bool
    ) -> Iterator[tuple[Load, HostArray]]:
        """The forces and moments, each with its share of the `keys`.

        With `is_lean`, nodal forces have rows only for the nodes that they act on.
        """
        freedoms, mesh = self._freedoms, self._mesh
        rows, vectors = freedoms.gauges(keys)
        count = freedoms.first_reference + 2 * len(freedoms.references)
        forces = np.zeros((count, mesh.dimension))
        np.add.at(forces, rows, magnitudes[:, None] * vectors)
        nodes, on_body = distinct([rows[rows < mesh.node_count]]), keys[rows < mesh.node_count]
        if forces[nodes].any() and is_lean:
            yield NodalForces(forces[nodes], _nodes=nodes, **timing), on_body
        elif forces[nodes].any():
            yield NodalForces(forces[: mesh.node_count], **timing), on_body
        pairs = forces[freedoms.first_reference :].reshape(-1, 2, mesh.dimension)
        for place in np.flatnonzero(pairs.any(axis=(1, 2))).tolist():
            name, (force, turn) = freedoms.references[place].name, pairs[place]
            row = freedoms.first_reference + 2 * place
            if force.any():
                yield Force(name, force.tolist(), **timing), keys[rows == row]
            if turn.any():
                moment = (turn * mesh.diagonal).tolist()
                given: dict[str, Any] = timing | {"_is_on_rotation_vector": freedoms.turns_as_ccx}
                load = Moment(name, moment if mesh.dimension == 3 else moment[0], **given)
                yield load, keys[rows == row + 1]

    def _distributed_load(
        self, kind: Kind, keys: HostArray, magnitudes: HostArray, common: dict[str, Any]
    ) -> Load:
        """A load with a magnitude for each facet or cell. `common` has its other arguments."""
        group = self._group(keys, has_facets=kind.name in ON_FACES)
        if kind.name in ON_MASS:
            magnitudes = magnitudes * self._densities[keys]
        if kind.name == "CENTRIF":  # the magnitudes are the density times the square of the speed
            origin = np.array(kind.origin)
            other = origin + max(np.abs(origin).max(), 1.0) * np.array(kind.direction)
            axis = [origin.tolist(), other.tolist()]
            return Centrifugal(1.0, 1.0, group, axis, _scales=magnitudes, **common)
        # One number goes into the load's value, if that rounds nothing.
        is_plain = not np.ptp(magnitudes) and np.count_nonzero(kind.direction) <= 1
        size, scales = (float(magnitudes[0]), None) if is_plain else (1.0, magnitudes)
        if kind.name == "P":
            return Pressure(group, size, _scales=scales, **common)
        vector: Any = size * np.array(kind.direction[: self._mesh.dimension])  # scripts scale it
        if kind.name == "TRVEC":
            return Traction(group, vector, _scales=scales, **common)
        return BodyForce(vector, group, _scales=scales, **common)

    def _group(self, keys: HostArray, has_facets: bool) -> str:
        """The name of the group of those facets or cells."""
        new_name = f"loaded set {len(self.groups) + 1}"
        name = self._group_names.setdefault((has_facets, keys.tobytes()), new_name)
        if name == new_name and has_facets:
            facets = facets_of_keys(keys)
            self.groups[name] = Group(facet_nodes(self._mesh, facets), facets=facets, is_sided=True)
        elif name == new_name:
            self.groups[name] = Group(self._mesh.nodes_of(keys), keys)
        return name


def _renewals(schedule: Schedule, dialect: str, as_calculix: bool) -> dict[str, set[int]]:
    """The steps in which OP=NEW removes loads, by their keyword or else by their kind's name."""

    def steps_renewing(*names: str) -> set[int]:
        return {step.index for step in schedule.steps if renews(list(step.named(*names)), dialect)}

    by_keyword = {name: steps_renewing(name) for name in _KEYWORDS}
    if as_calculix:  # there, the two are one keyword
        distributed = pressures = steps_renewing("DLOAD", "DSLOAD")
    else:
        distributed, pressures = by_keyword["DLOAD"], by_keyword["DLOAD"] | by_keyword["DSLOAD"]
    return defaultdict(lambda: distributed, by_keyword, P=pressures)
