"""Rigid bodies and couplings at finite strain: the offsets that their rotations add to a map.

A rigid body or a kinematic coupling is a frame, which carries its nodes. A distributing coupling
is a fit, if its reference is free to follow the face. Else it is a frame too, in which the nodes of
the face slip with no mean motion. `assembly/following/laws.py` has both.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, kron, vstack

from gpuplast.arrays import HostArray, entries_of
from gpuplast.assembly.following.laws import Offsets, fit_offsets
from gpuplast.errors import InputError, log
from gpuplast.model.constraints import Relation
from gpuplast.model.nodes import Nodes
from gpuplast.problem.elimination import Elimination
from gpuplast.problem.frames import Frames
from gpuplast.problem.turning.carried import Carried, frame_offsets, offsets_of
from gpuplast.problem.turning.faces import Face

_NEGLIGIBLE = 1e-6  # of the offsets themselves
_MOST_CHAINED = 32  # constraints that follow each other


class _Mean(NamedTuple):
    equations: Any  # on u
    response: Any  # the u that changes each of them by one, and keeps the earlier constraints


class TurningElimination(Elimination):
    """The linear map, and the `offsets` to apply after it, in their order."""

    def __init__(
        self, nodes: Nodes, frames: Frames, relations: Mapping[str, Relation],
        late: Collection[str],
    ) -> None:  # fmt: skip
        """The relations with `late` keys have begun, or changed, on a body that had moved."""
        self._late, self._means = late, dict[str, _Mean]()
        self._fits: dict[str, Face] = {}
        self._carried = {
            key: Carried.of(nodes, each)
            for key, each in relations.items()
            if each.kind == "follows" and each.centre is not None
        }
        super().__init__(nodes, frames, relations)
        self._frames = None
        if self._carried:
            self._frames = frame_offsets(nodes, self._carried.values(), self._spread_of_frames)
        self.offsets = self._in_order()
        del self._means

    @property
    def may_conflict(self) -> bool:
        return bool(self.surplus or self._frames)

    def dependencies(self) -> Any:
        """All that a point moves depends on its home, and that on all which the point reads."""
        total, d = super().dependencies(), self._nodes.shape[1]
        for each in self.offsets:
            count = len(each.homes)
            homes = csr_array(
                (np.ones(count), (np.arange(count), d * each.homes)), (count, total.shape[0])
            )
            of_offsets, of_gauges = (
                kron(homes, np.ones((size // count, 1)), "csr")
                for size in (each.spread.shape[1], each.gauges.shape[0])
            )
            total = total + abs(each.spread) @ of_offsets + of_gauges.T @ abs(each.gauges)
            if each.law is fit_offsets:  # it keeps its rotation in the next row
                total = total + homes.T @ homes @ eye_array(total.shape[0], k=d)
        return total

    def check_conflicts(self, free: HostArray, prescribed: Mapping[Any, HostArray]) -> None:
        """Try the frames on a motion that the stage allows. All else must hold after them."""
        super().check_conflicts(free, prescribed)
        if not self._frames:
            return
        nodes, random = self._nodes, np.random.default_rng(0)
        trial = free * random.normal(size=free.shape) * nodes.arm / 10
        for amplitude, values in prescribed.items():
            trial += values * max(amplitude, key=abs)
        linear = self.constraint_matrix @ trial.ravel()
        added = self._frames.spread @ offsets_of(self._frames, linear).ravel()
        entries, d = self.frames @ added, nodes.shape[1]
        tolerance = _NEGLIGIBLE * np.abs(added).max() + 1e-12 * np.abs(linear).max()
        is_broken = self._is_held & (np.abs(entries) > tolerance)
        is_broken |= self._is_linear & (np.abs(entries - self._following @ entries) > tolerance)
        is_broken = is_broken.reshape(-1, d).any(axis=1)
        for key, rows, matrix in self.surplus:
            if key not in self._carried:
                is_broken[rows[np.abs(matrix @ added) > tolerance]] = True
        for key, carried in self._carried.items():
            is_off = is_broken[carried.rows] | (carried.misses(nodes, linear, added) > tolerance)
            if is_off.any():
                raise self._cannot_turn(key, carried.rows[is_off])
        if is_broken.any():
            raise self._cannot_turn(next(iter(self._carried)), np.flatnonzero(is_broken))

    # What it learns while the linear map is made

    def _note_following(self, following: Any) -> None:
        self._following, self._is_linear = following, self.is_given.copy()
        for key, places in zip(self._added, self._places[1:], strict=True):
            self._is_linear[places] &= key not in self._carried

    def _keeps_reference(self, key: str, relation: Relation) -> bool:
        if relation.centre is None:
            return False
        face, d = Face.of(self._nodes, relation), self._nodes.shape[1]
        is_set = (self._is_held | self.is_given).reshape(-1, d)[[face.centre, face.centre + 1]]
        has_lever, turns = face.lever.any(), len(face.about)
        if not (has_lever or turns):
            return False
        if not (
            key in self._late or (turns and is_set[1].any()) or (has_lever and is_set[0].any())
        ):
            self._fits[key] = face
            return False
        if has_lever and turns < d * (d - 1) // 2:
            raise InputError(
                "at finite strain, a reference that is held or joined, or whose coupling begins "
                "later, must turn with its face. Couple all its rotations, or put it at the face's "
                f"centroid, {self._nodes.mesh.place(face.centroid)}.",
                key,
            )
        self._carried[key] = Carried(face.centre, face.rows, None)
        return True

    def _note_mean(self, key: str, equations: Any, pivots: HostArray, factors: HostArray) -> None:
        response = self.constraint_matrix[:, pivots] @ csr_array(np.linalg.inv(factors))
        self._means[key] = _Mean(equations.tocsr(), response)

    # The offsets

    def _spread_of_frames(self, direct: Any, rows: HostArray, centres: HostArray) -> Any:
        """The u that offsets give, with all that follows. `rows` move as their `centres` do."""
        d, size = self._nodes.shape[1], self._nodes.size
        own = entries_of(rows, d)
        others = np.ones(size)
        others[own] = 0.0
        following = diags_array(others) @ self._unturning @ self._following @ self.frames
        following += csr_array((np.ones(len(own)), (own, entries_of(centres, d))), (size, size))
        spread = passed = direct
        for _ in range(_MOST_CHAINED):
            if not (passed := following @ passed).nnz:
                break
            spread = spread + passed
        return self._keeping_means(spread, [key for key in self._means if key not in self._carried])

    def _keeping_means(self, spread: Any, keys: Sequence[str]) -> Any:
        spread = spread.tocsr()
        for equations, response in map(self._means.__getitem__, keys):
            if (spread.indptr[equations.indices + 1] > spread.indptr[equations.indices]).any():
                spread = (spread - response @ _without_noise(equations, spread)).tocsr()
        return spread

    def _in_order(self) -> list[Offsets]:
        """Fits come before the frames, unless their faces follow a frame or another fit."""
        keys, fits = list(self._means), {}
        for key, face in self._fits.items():
            spread = self._means[key].response @ csr_array(face.gaps_of_offsets(self._nodes.arm))
            spread = self._keeping_means(spread, keys[keys.index(key) + 1 :])
            fits[key] = face.offsets(self._nodes, spread)
            if face.has_long_lever and not fits[key].is_in_matrix:
                log.warning(
                    "%s has so many nodes that the check for buckling leaves out the lever between "
                    "them and their reference. A rigid body has no such limit.", key,
                )  # fmt: skip
        frames = [self._frames] if self._frames else []
        if not fits:
            return frames
        of_all = hstack([each.spread for each in (*fits.values(), *frames)], "csr")
        late = {key: each for key, each in fits.items() if _without_noise(each.gauges, of_all).nnz}
        for key, fit in late.items():
            if any(_without_noise(e.gauges, fit.spread).nnz for e in (*late.values(), *frames)):
                raise InputError(
                    "at finite strain, its face cannot follow one reference point while its own "
                    "moves the nodes of a rigid body or a coupling. Give the faces nodes of their "
                    "own, or use a rigid body.",
                    key,
                )
        early = [each for key, each in fits.items() if key not in late]
        return [*_joined(early), *frames, *_joined([*late.values()])]

    def _cannot_turn(self, key: str, rows: HostArray) -> InputError:
        return InputError(
            f"at finite strain it turns {self._nodes.listing(rows)} in a way that a support or "
            "another constraint there forbids. Leave those out of one of them, or hold the "
            "rotations of the reference that would move them.",
            key,
        )


def _without_noise(left: Any, right: Any) -> Any:
    """The product, without the entries that only round-off keeps from being zero."""
    product = (left @ right).tocsr()
    product = product.multiply(abs(product) > 1e-9 * (abs(left) @ abs(right))).tocsr()
    product.eliminate_zeros()
    return product


def _joined(fits: Sequence[Offsets]) -> list[Offsets]:
    """Fits that do not depend on each other, as few layers."""
    groups = [[each for each in fits if each.is_in_matrix == flag] for flag in (True, False)]
    return [
        group[0]._replace(
            gauges=vstack([each.gauges for each in group], "csr"),
            spread=hstack([each.spread for each in group], "csr"),
            constants={
                name: np.concatenate([each.constants[name] for each in group], axis=-1)
                for name in group[0].constants
            },
            homes=np.concatenate([each.homes for each in group]),
        )
        for group in groups
        if group
    ]
