"""A search for collapse, repeated on meshes that are refined where its mechanism shears."""

from typing import Any

import numpy as np

from gpuplast.analysis.collapse.search import CollapseSearch
from gpuplast.analysis.engine import Engine
from gpuplast.analysis.plan import fits_instead
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.errors import log
from gpuplast.materials import voigt
from gpuplast.model.model import Model
from gpuplast.model.refinement import refined

_SPLIT_SHARE = 0.5  # of the mechanism's shear: the error then about halves with each pass
_SLOWEST = 0.8  # the ratio of two errors that an estimate assumes at worst


class Passes:
    """The passes of refinement. `model` is the present one's, and `done` records the earlier."""

    def __init__(self, model: Model, done: list[dict[str, Any]]) -> None:
        self.model = model
        self.done: list[dict[str, Any]] = []
        for record in done:
            if record["cells"] != self.model.mesh.cell_count:
                break  # it is another model, as the checkpoint's fingerprint will say
            self.go_on(record, refined(self.model, np.array(record["marked"])))

    def following(self, engine: Engine) -> tuple[dict[str, Any], Model] | None:
        """Once `engine` has ended: the record of its pass and the next model, if one is due."""
        if len(self.done) >= self.model.analysis.refine or not (record := self.record(engine)):
            return None
        with engine.backend.running():
            marked = _marked(_shear_by_cell(engine))
            model = refined(self.model, marked)
            fits = fits_instead(model, engine.backend, engine.plan)
            if engine.backend.ranks.reduce(int(fits), "min"):
                return {**record, "marked": marked.tolist()}, model
        log.warning(
            "Refinement ends after pass %d: the next, of %s cells, would not fit in memory.",
            len(self.done) + 1,
            f"{model.mesh.cell_count:,}",
        )
        return None

    def go_on(self, record: dict[str, Any], model: Model) -> None:
        self.done.append(record)
        self.model = model

    def record(self, engine: Engine) -> dict[str, Any] | None:
        """The size and the factor of a pass, if it has found collapse."""
        search, counts = engine.stepper, engine.problem.counts()
        if isinstance(search, CollapseSearch) and (factor := search.findings()[search.result_key]):
            return {"unknowns": counts["unknowns"], "cells": counts["cells"], "factor": factor}
        return None

    def findings(self, engine: Engine) -> dict[str, Any]:
        """What the summary says of the passes."""
        if not isinstance(engine.stepper, CollapseSearch):
            return {}
        records = [*self.done, *filter(None, [self.record(engine)])]
        listed = [{key: each[key] for key in ("unknowns", "cells", "factor")} for each in records]
        factors = [each["factor"] for each in listed]
        return {
            "passes": listed,
            "estimated_error": error_left(factors, self.model.analysis.tolerance),
        }


def error_left(factors: list[float], tolerance: float) -> float | None:
    """The share by which the last factor is too high, if the changes go on shrinking alike.

    A change within the `tolerance` of the searches says only that it is that small.
    """
    if len(factors) < 2:
        return None
    changes = np.maximum(np.abs(np.diff(factors[-4:])) / factors[-1], tolerance)
    ratio = (changes[-1] / changes[0]) ** (1 / (len(changes) - 1)) if len(changes) > 1 else 0.5
    ratio = min(max(ratio, 0.5), _SLOWEST)
    return float(changes[-1] * ratio / (1 - ratio))


def _shear_by_cell(engine: Engine) -> HostArray:
    """The integral of the deviatoric strain of the last step, which is the mechanism."""
    body, backend, shear = engine.body, engine.backend, np.zeros(engine.model.mesh.cell_count)
    nodal = body.nodal(engine.stepper.increment)
    for batch, _, at, _ in body.solid.batches():
        at_points = backend.xp.empty(batch.point_count)
        backend.fused(_shear, body.solid.total_strain(batch, nodal), at.volumes, at_points)
        cells = batch.block.region.cells[batch.block.order[batch.cut]]
        shear[cells] = backend.to_host(at_points).reshape(len(cells), -1).sum(axis=1)
    return np.asarray(backend.ranks.reduce(shear))


def _marked(shear: HostArray) -> HostArray:
    order = np.argsort(-shear, kind="stable")
    count = np.searchsorted(np.cumsum(shear[order]), _SPLIT_SHARE * shear.sum()) + 1
    return np.sort(order[:count])


def _shear(xp: Namespace, strain: Array, volumes: Array, out: Array) -> None:
    tensor = xp.concatenate([strain[:3], strain[3:] / 2])
    out[...] = voigt.norm(voigt.deviator(tensor)) * volumes
