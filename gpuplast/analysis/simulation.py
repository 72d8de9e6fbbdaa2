"""A model on a back end. It yields converged steps, and neither prints nor writes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuplast.analysis.body import Body
from gpuplast.analysis.collapse import CollapseSearch, LimitLoad, StrengthReduction
from gpuplast.analysis.fields import nodal_fields
from gpuplast.analysis.health import verified_backend
from gpuplast.analysis.loading import Loading
from gpuplast.analysis.model import Model
from gpuplast.analysis.monitor import Monitor
from gpuplast.analysis.newton import Newton
from gpuplast.analysis.operators import Operators, operators_of
from gpuplast.analysis.plan import Plan, make_plan, require_memory
from gpuplast.analysis.problem import Problem
from gpuplast.analysis.stepping import PathStepper, Stepper
from gpuplast.analysis.stopwatch import Stopwatch
from gpuplast.arrays import HostArray
from gpuplast.assembly.assembler import FusedAssembler
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.recovery import Recovery
from gpuplast.assembly.sparse import SparseAssembler
from gpuplast.backend import Backend
from gpuplast.linalg.choice import linear_solver


@dataclass(frozen=True)
class Step:
    """A converged step."""

    number: int
    time: float
    load_factor: float
    row: dict[str, float]
    """Its row of the history."""
    share_done: float | None
    """Of the whole analysis, from 0 to 1. None in a search for collapse."""


class Simulation:
    """Iterate over it to solve step by step. In between, it describes the last converged step."""

    def __init__(self, model: Model, backend: str = "auto", device: int | None = None) -> None:
        self.model = model
        self._clock = Stopwatch()
        with self._clock("setup"):
            self._backend = verified_backend(backend, device)
            self._plan, self._problem = prepare(model, self._backend)
            self._clock.synchronize = self._backend.synchronize
            with self._backend.running():
                self._build()
        self._step_count = 0

    def __iter__(self) -> Iterator[Step]:
        stepper, newton = self._stepper, self._newton
        while True:
            with self._backend.running():
                newton.iterations = newton.linear_iterations = 0
                if not stepper.advance():
                    return
                self._step_count += 1
                with self._clock("output"):
                    row = {
                        "step": self._step_count,
                        **stepper.columns(),
                        "newton_iterations": max(newton.iterations, 1),
                        "linear_iterations": newton.linear_iterations,
                        **self._monitor.observe(stepper.force),
                    }
            yield Step(self._step_count, row["time"], row["load_factor"], row, stepper.share_done)

    def fields(self) -> dict[str, HostArray]:
        """Values at the nodes, by name."""
        with self._backend.running(), self._clock("output"):
            fields = nodal_fields(self._body, self._recovery, self._stepper.force)
            if isinstance(self._stepper, CollapseSearch):
                fields["mechanism"] = self._body.layout.to_user(self._stepper.increment)
        return fields

    def operators(self) -> Operators:
        """The paper's sparse B and D."""
        with self._backend.running():
            return operators_of(self._problem, self._body)

    def tangent_times(self) -> HostArray:
        """A row (plastic points, seconds) for each tangent matrix that was assembled so far."""
        return np.reshape(self._body.tangent_times, (-1, 2))

    def summary(self) -> dict[str, Any]:
        """The part of summary.json that the simulation knows."""
        return {
            "title": self.model.title,
            "analysis": self.model.analysis.type,
            **self._stepper.findings(),
            "steps": self._step_count,
            "load_factor": self._stepper.progress.load_factor,
            "largest_strain": self._monitor.largest_strain,
            **counts_of(self._problem),
            "backend": self._backend.name,
            "device": self._backend.description,
            "assembly": self._plan.assembly,
            "linear": self._newton.linear.name,
            "seconds": dict(self._clock.seconds),
            "estimated_memory_bytes": int(self._plan.host_memory),
        }

    def _build(self) -> None:
        problem, model, plan = self._problem, self.model, self._plan
        layout = Layout(self._backend, model.mesh, problem.regions, problem.kinematics)
        free = layout.from_user(1.0 - problem.actions.fixed)
        assembler = FusedAssembler if plan.assembly == "fused" else SparseAssembler
        self._body = Body(assembler(layout, free), self._clock)
        with self._clock("linear"):
            system = self._body.system(~problem.actions.fixed[layout.user_nodes])
            linear = linear_solver(system, plan.linear, plan.patience)
        self._newton = Newton(self._body, linear, model.solver, self._clock)
        loading = Loading(problem.actions, layout)
        self._stepper = self._make_stepper(loading)
        self._recovery = Recovery(layout, model.output.recovery)
        self._monitor = Monitor(problem, self._body, loading, self._recovery)

    def _make_stepper(self, loading: Loading) -> Stepper:
        steps, analysis = self.model.steps, self.model.analysis
        if analysis.type == "load-path":
            counts = steps._counts(default=10 if self._problem.can_yield else 1)
            path = [float(factor) for factor in steps.path]
            return PathStepper(self._newton, loading, path, counts, steps.adaptive)
        search = LimitLoad if analysis.type == "limit-load" else StrengthReduction
        return search(self._newton, loading, steps._counts(default=1)[0], analysis.tolerance)


def prepare(model: Model, backend: Backend) -> tuple[Plan, Problem]:
    """Check a model. Lack of memory shows first, as the other checks take time on a large mesh."""
    with backend.running():
        plan = make_plan(model, backend)
        require_memory(plan, model, backend)
        return plan, Problem(model)


def counts_of(problem: Problem) -> dict[str, int]:
    return {
        "nodes": problem.mesh.node_count,
        "cells": problem.mesh.cell_count,
        "points": problem.point_count,
        "unknowns": problem.unknown_count,
    }
