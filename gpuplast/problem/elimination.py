"""Constraints, solved for the entries that they set: the matrix T of u = T q."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csr_array, diags_array, vstack
from scipy.sparse.csgraph import connected_components

from gpuplast.arrays import HostArray, entries_of, rows_by_value
from gpuplast.errors import InputError, log
from gpuplast.memory import require_host_memory
from gpuplast.model.constraints import Relation
from gpuplast.model.nodes import Nodes
from gpuplast.problem.frames import Frames

if TYPE_CHECKING:
    from gpuplast.assembly.following.laws import Offsets

_NEGLIGIBLE = 1e-5  # beside the factors of an equation, which are about 1


class Surplus(NamedTuple):
    """Equations `matrix` u = 0 on entries that are set already. They must follow from the rest."""

    key: str
    rows: HostArray
    matrix: Any


def along(nodes: Nodes, rows: HostArray, directions: HostArray) -> Any:
    """The matrix that gives directions · u[rows]."""
    d = nodes.shape[1]
    columns, starts = entries_of(rows, d), d * np.arange(len(rows) + 1)
    return csr_array((directions.ravel(), columns, starts), shape=(len(rows), nodes.size))


class Elimination:
    """The constraints of one stage, eliminated by substitution.

    `constraint_matrix` is T, `frames` turns u into nodal axes, and `is_given` marks the entries
    that constraints set.
    """

    offsets: Sequence["Offsets"] = ()
    """What finite rotations add to the linear map."""

    def __init__(self, nodes: Nodes, frames: Frames, relations: Mapping[str, Relation]) -> None:
        """`frames` holds what the supports claim."""
        self._nodes, self._is_held = nodes, frames.taken.ravel().copy()
        self.is_given = np.zeros(nodes.size, dtype=bool)
        self.surplus: list[Surplus] = []
        self._places, self._values = [np.empty(0, dtype=int)], [csr_array((0, nodes.size))]
        self._keys = np.empty(nodes.size, dtype=object)
        self._added: list[str] = []
        of_kind = {
            kind: {key: each for key, each in relations.items() if each.kind == kind}
            for kind in ("follows", "tie", "mean")
        }
        for key, relation in of_kind["follows"].items():
            if relation.directions is not None:
                self._add_directed(key, relation, frames)
        self.frames, self._unturning = frames.matrices()
        for key, relation in (*of_kind["follows"].items(), *of_kind["tie"].items()):
            if relation.directions is None:
                self._add_whole(key, relation)
        self.constraint_matrix = self._unturning @ self._substituted(of_kind["tie"])
        for key, relation in of_kind["mean"].items():
            self._add_mean(key, relation)
        del self._places, self._values, self._keys, self._added  # a model keeps one for each stage

    def gaps(self) -> Any:
        """The matrix that turns the eliminated entries of q into displacements of their nodes."""
        return self._unturning @ diags_array(1.0 * self.is_given)

    def on_gaps(self, forces: HostArray) -> HostArray | None:
        """The share of nodal `forces` (rows, d) that works on the gaps, or None if none does."""
        if not forces[np.flatnonzero(self.is_given) // forces.shape[1]].any():
            return None
        return np.asarray(self.gaps().T @ forces.ravel()).reshape(forces.shape)

    def dependencies(self) -> Any:
        """A sparse matrix with an entry wherever u may depend on q."""
        return abs(self.constraint_matrix)

    @property
    def may_conflict(self) -> bool:
        return bool(self.surplus)

    def check_conflicts(self, free: HostArray, prescribed: Mapping[Any, HostArray]) -> None:
        """Refuse a conflict. `prescribed` has the values of q in a stage, by their amplitudes."""
        for key, rows, matrix in self.surplus:
            on_unknowns = matrix @ self.constraint_matrix
            is_broken = abs(on_unknowns) @ (1.0 * free.ravel()) > _NEGLIGIBLE
            if prescribed:
                gaps = sum(
                    np.outer(on_unknowns @ each.ravel(), amplitude)
                    for amplitude, each in prescribed.items()
                )
                largest = max(
                    abs(each).max() * max(map(abs, amplitude))
                    for amplitude, each in prescribed.items()
                )
                is_broken |= np.abs(gaps).max(axis=1) > _NEGLIGIBLE * largest
            if is_broken.any():
                raise self._conflict(key, rows[is_broken])

    def _add_directed(self, key: str, relation: Relation, frames: Frames) -> None:
        rows, directions, matrix = relation.rows, relation.directions, relation.matrix
        assert directions is not None
        slots, signs = frames.claim(rows, directions)
        places = rows * self._nodes.shape[1] + slots
        is_new = np.zeros(len(rows), dtype=bool)
        is_new[np.unique(np.where(slots < 0, -1, places), return_index=True)[1]] = True
        is_new &= (slots >= 0) & ~(self._is_held[places] | self.is_given[places])
        self._add(key, places[is_new], (diags_array(signs) @ matrix)[is_new])
        if not is_new.all():
            rest = (along(self._nodes, rows, directions) - matrix)[~is_new]
            self.surplus.append(Surplus(key, rows[~is_new], rest))

    def _add_whole(self, key: str, relation: Relation) -> None:
        d = self._nodes.shape[1]
        places = entries_of(relation.rows, d)
        nodal_axes = self.frames[places]
        matrix = nodal_axes[:, places] @ relation.matrix
        is_new = ~(self._is_held[places] | self.is_given[places])
        if relation.kind != "tie" and not is_new.all():
            self.surplus.append(Surplus(key, places[~is_new] // d, (nodal_axes - matrix)[~is_new]))
        elif self.is_given[places].any():
            log.warning(
                "%s gives way to an earlier constraint at %s.",
                key, self._nodes.listing(places[self.is_given[places]] // d, 3),
            )  # fmt: skip
        if relation.sharing and not is_new.all():
            handed = self._handing_over(relation, ~is_new, is_new)
            matrix = (matrix - handed @ (nodal_axes - matrix)).tocsr()
        self._add(key, places[is_new], matrix[is_new])

    def _handing_over(self, tie: Relation, gives: HostArray, takes: HostArray) -> Any:
        """The matrix by which some entries of an averaged tie take the equations of others."""
        assert tie.sharing
        d = self._nodes.shape[1]
        turned = self.frames[entries_of(tie.rows, d)]
        axes = turned @ np.tile(np.eye(d), (self._nodes.shape[0], 1))
        return tie.sharing.by_entry(axes.reshape(-1, d, d), gives, takes)

    def _add(self, key: str, places: HostArray, values: Any) -> None:
        self.is_given[places], self._keys[places] = True, key
        self._added.append(key)
        self._places.append(places)
        self._values.append(values)

    def _without_rings(
        self, places: HostArray, values: Any, ties: Mapping[str, Relation]
    ) -> tuple[HostArray, Any]:
        """The equations that stay. Those of an averaged tie take over from its others."""
        d, size, keys = self._nodes.shape[1], self._nodes.size, list(ties)
        order = {key: number for number, key in enumerate(ties)}
        numbers = np.repeat(
            [order.get(key, -1) for key in self._added], [len(each) for each in self._places[1:]]
        )
        while not (stays := self._outside_rings(places, values, keys, numbers)).all():
            lines = np.arange(len(places))
            residuals = csr_array((np.ones(len(lines)), (lines, places)), values.shape) - values
            for tie, number in ((ties[keys[k]], k) for k in np.unique(numbers[~stays])):
                if tie.sharing:
                    own = lines[numbers == number]
                    to_entries = csr_array(
                        (np.ones(len(own)), (places[own], own)), (size, len(lines))
                    )
                    to_entries = to_entries[entries_of(tie.rows, d)]
                    handed = self._handing_over(
                        tie, to_entries @ ~stays > 0, to_entries @ stays > 0
                    )
                    values = values - to_entries.T @ handed @ to_entries @ residuals
            self.is_given[places[~stays]] = False
            places, values, numbers = places[stays], values.tocsr()[stays], numbers[stays]
        return places, values

    def _outside_rings(
        self, places: HostArray, values: Any, ties: list[str], numbers: HostArray
    ) -> HostArray:
        """The mask of the equations that stay, where entries follow each other in rings.

        In each ring the last of the `ties` gives way. The rest of the ring still joins its nodes.
        `numbers` has the place among the `ties` of each equation, or −1.
        """
        stays, suspects = np.ones(len(places), dtype=bool), np.arange(len(places))
        follows = values[:, places]
        while len(suspects):
            _, rings = connected_components(follows[suspects][:, suspects], connection="strong")
            last = np.full(rings.max() + 1, -1)
            np.maximum.at(last, rings, numbers[suspects])
            is_in_ring = (np.bincount(rings)[rings] > 1) & (last[rings] >= 0)
            gives_way = is_in_ring & (numbers[suspects] == last[rings])
            stays[suspects[gives_way]] = False
            suspects = suspects[is_in_ring & ~gives_way]
        for number, lines in rows_by_value(numbers[~stays]):
            log.warning(
                "%s gives way at %s, where nodes would follow each other in a ring.", ties[number],
                self._nodes.listing(places[~stays][lines] // self._nodes.shape[1], 3),
            )  # fmt: skip
        return stays

    def _substituted(self, ties: Mapping[str, Relation]) -> Any:
        """The matrix that gives all entries from those that are not given."""
        places, size = np.concatenate(self._places), self._nodes.size
        values = (vstack(self._values, format="csr") @ self._unturning).tocsr()
        values.data[np.abs(values.data) < 1e-14] = 0.0
        values.eliminate_zeros()
        if ties:
            places, values = self._without_rings(places, values, ties)
        lines = np.arange(len(places))
        to_places = csr_array((np.ones(len(places)), (places, lines)), shape=(size, len(places)))
        # An entry may stand on both sides of its own equation.
        self_factors = (values @ to_places).diagonal()
        values = values - diags_array(self_factors) @ to_places.T
        values.eliminate_zeros()
        _, loops = connected_components(values[:, places], connection="strong")
        is_circular = (np.bincount(loops)[loops] > 1) | (np.abs(1 - self_factors) < _NEGLIGIBLE)
        if is_circular.any():
            looped = places[loops == loops[is_circular.argmax()]]
            key, *others = dict.fromkeys(self._keys[looped])
            raise InputError(
                f"it is circular{' with ' * bool(others)}{' and '.join(others)}: "
                f"{self._nodes.listing(looped // self._nodes.shape[1])} would follow from each "
                "other. Remove one equation, or let another node follow.",
                key,
            )
        following = to_places @ diags_array(1 / (1 - self_factors)) @ values
        self._note_following(following)
        whole = diags_array(1.0 * ~self.is_given) + following
        while self.is_given[(whole := whole.tocsr()).indices].any():
            whole = whole @ whole
        return whole

    def _add_mean(self, key: str, relation: Relation) -> None:
        """Eliminate a mean motion: at the reference where it can, which leaves T sparse."""
        assert relation.directions is not None
        d = self._nodes.shape[1]
        on_nodes = along(self._nodes, relation.rows, relation.directions) - relation.matrix
        equations = (on_nodes @ self.constraint_matrix).tocsc()
        places = np.flatnonzero(np.diff(equations.indptr))
        dense, is_reference = equations[:, places].toarray(), np.isin(places // d, relation.rows)
        weights = np.where(is_reference, 1e4 * max(np.abs(dense).max(initial=0.0), 1.0), 1.0)
        weights[is_reference] *= not self._keeps_reference(key, relation)
        _, triangle, order = qr(
            dense * weights * ~self._is_held[places], mode="economic", pivoting=True
        )
        count = len(dense)
        if min(triangle.shape) < count or abs(triangle[count - 1, count - 1]) < 1e-10:
            raise self._conflict(key, np.append(relation.rows, places // d))
        pivots = order[:count]
        if not is_reference[pivots].all():
            require_host_memory(40 * len(places) ** 2, f"Holding the reference of {key}")
        self._note_mean(key, on_nodes, places[pivots], dense[:, pivots])
        values = -np.linalg.solve(dense[:, pivots], dense)
        values[:, pivots] = 0.0
        lines, columns = np.nonzero(np.abs(values) > 1e-14 * np.abs(values).max(initial=0.0))
        entries = values[lines, columns], (places[pivots][lines], places[columns])
        self.is_given[places[pivots]] = True
        step = csr_array(entries, shape=self.constraint_matrix.shape) + diags_array(
            1.0 * ~self.is_given
        )
        self.constraint_matrix = self.constraint_matrix @ step

    # For finite strain: see `TurningElimination`

    def _note_following(self, following: Any) -> None:
        """Called with the matrix that gives the entries which are set so far from all others."""

    def _keeps_reference(self, key: str, relation: Relation) -> bool:
        """Whether a mean motion must not be eliminated at its reference."""
        return False

    def _note_mean(self, key: str, equations: Any, pivots: HostArray, factors: HostArray) -> None:
        """Called before `equations` on u are solved for the `pivots`, which have those factors."""

    def _conflict(self, key: str, rows: HostArray) -> InputError:
        return InputError(
            f"it conflicts with a support or another constraint, which also sets "
            f"{self._nodes.listing(rows)}. Leave those out of one of them, or let other nodes "
            "follow.",
            key,
        )
