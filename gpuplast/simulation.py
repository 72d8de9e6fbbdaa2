"""The public way to solve step by step."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuplast.analysis.engine import Engine, Step
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, kept_warnings
from gpuplast.health.trust import verified_backend
from gpuplast.io.results.findings import state_summary, tables_of
from gpuplast.model.model import Model
from gpuplast.result import named_table
from gpuplast.results.operators import Operators, operators_of
from gpuplast.results.points import IntegrationPoints, points_of


class Simulation:
    """A model that is solved one step at a time, and writes no files.

    Iterating over it yields each converged `Step`. In between, its methods describe the last one.
    `backend` and `device` are as in `solve`.
    """

    def __init__(self, model: Model, backend: str = "auto", device: int | None = None) -> None:
        if model.analysis.refine:
            raise InputError(
                "a Simulation keeps one mesh. Use solve, or remove this.", "analysis.refine"
            )
        self.model = model
        with kept_warnings():
            self._engine = Engine(model, verified_backend(model, backend, device))
        self._engine.body.solid.earlier_states = []  # for the tangent in `operators`

    def __iter__(self) -> Iterator[Step]:
        return self._engine.steps()

    def fields(self, *, material: int | None = None) -> dict[str, HostArray]:
        """Values at the nodes, by name. `material` is as in `Result.fields`."""
        return self._engine.split.fields_at_nodes(self._engine.fields(), material)

    def points(self) -> IntegrationPoints:
        """The stress and the state at the integration points of the active cells."""
        with self._engine.backend.running():
            return points_of(self._engine.problem, self._engine.body)

    def line(self, name: str) -> dict[str, HostArray]:
        """The values along a line at the last step, as `Result.line` gives them."""
        return named_table(tables_of(self._engine, self._engine.fields()), "line", name)

    def diagram(self, name: str) -> dict[str, HostArray]:
        """As `Result.diagram`. The rows of the present stage are those of the last step."""
        return named_table(tables_of(self._engine, None), "diagram", name)

    def bars(self) -> dict[str, HostArray]:
        """The forces along the bars at the last step, as `Result.bars` gives them."""
        return named_table(tables_of(self._engine, None), "bars")

    def summary(self) -> dict[str, Any]:
        """The part of summary.json that is known without a folder."""
        return self._engine.summary() | state_summary(self._engine)

    def operators(self) -> Operators:
        """The paper's sparse B and D."""
        with self._engine.backend.running():
            engine = self._engine
            return operators_of(engine.problem, engine.body, engine.staging.resolved.active)

    def tangent_times(self) -> HostArray:
        """A row (plastic points, seconds) for each tangent matrix that was assembled so far."""
        return np.reshape(self._engine.tangent_system.tangent_times(), (-1, 2))
