"""How a model is stepped, solved and reported. The fields are the keys of a case file."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gpuplast import checks
from gpuplast.errors import InputError
from gpuplast.model.incrementation import Incrementation

MAX_STEPS = 10_000_000


@dataclass(frozen=True)
class Steps:
    """The load path, and the steps in which it is followed.

    The load factor is `path[k]` at time k, and linear in between. The stretch between two entries
    is a leg, so [0, 1, 0] loads in one leg and unloads in another.

    `count` is the number of steps in every leg, or a list with one for each: by default 10, or 1
    where all is elastic. With `adaptive`, it only sets the first step of a leg.
    """

    path: Sequence[float] = (0.0, 1.0)
    count: int | Sequence[int] | None = None
    adaptive: bool = False
    _incrementation: Sequence[Incrementation] = field(default=(), kw_only=True)
    """A deck's, for each leg. Then `count` and `adaptive` divide the increments that it plans."""

    def __post_init__(self) -> None:
        checks.flag(self.adaptive, "adaptive")
        if len(checks.number_list(self.path, "path")) < 2:
            raise InputError("it has no leg. Give two factors or more, as in [0, 1].", "path")
        is_open = tuple(self.path) == (0, 1) and checks.is_list(self.count)  # stages may add legs
        legs = len(checks.items(self.count, "count")) if is_open else len(self.path) - 1
        if sum(counts_by_leg(self, 1, legs)) > MAX_STEPS:
            raise InputError(f"that is over {MAX_STEPS:,} steps. Ask for fewer.", "count")


@dataclass(frozen=True, kw_only=True)
class Solver:
    """The choice of assembler and linear solver, and the settings of Newton's method.

    `linear` is "auto", "direct", "cudss", "jacobi-cg", "multigrid-cg" or "petsc". `assembly` is
    "auto", "fused" for kernels, or "sparse" for the paper's products of sparse matrices. Without
    `line_search`, each of Newton's corrections is taken whole.
    """

    assembly: str = "auto"
    linear: str = "auto"
    tolerance: float = 1e-8
    """The tolerance on Newton's correction, relative to the displacement in the energy norm."""
    max_iterations: int = 100
    """The iterations of Newton's method after which a step is cut back."""
    line_search: bool = True
    petsc_options: str | Mapping[str, Any] = ""
    """Options for PETSc, as on a command line, such as "-pc_type hypre", or by name."""

    def __post_init__(self) -> None:
        checks.choice(self.assembly, "assembly", ("auto", "fused", "sparse"))
        names = "auto", "direct", "cudss", "jacobi-cg", "multigrid-cg", "petsc"
        checks.choice(self.linear, "linear", names)
        _check_tolerance(self.tolerance)
        object.__setattr__(
            self, "max_iterations", checks.count(self.max_iterations, "max_iterations")
        )
        checks.flag(self.line_search, "line_search")
        self._petsc_pairs()

    def _petsc_pairs(self) -> dict[str, str]:
        given = self.petsc_options
        if isinstance(given, Mapping):
            return {
                str(key).lstrip("-"): str(value).lower() if isinstance(value, bool) else str(value)
                for key, value in given.items()
            }
        if isinstance(given, str):
            before, *pairs = re.split(r"(?:^|\s)-(?=[A-Za-z])", given)
            words = [[*pair.split(), ""] for pair in pairs]
            if not before.strip() and all(len(option) <= 3 for option in words):
                return {name: value for name, value, *_ in words}
        raise InputError(
            'give them as in "-pc_type hypre -ksp_view", or { pc_type = "hypre" }.', "petsc_options"
        )


@dataclass(frozen=True)
class Analysis:
    """The kind of analysis, which `type` names, and where it ends.

    - "load-path" follows the model's steps.
    - "limit-load" scales the loads that are not `held` until the body collapses.
    - "strength-reduction" weakens the ground until it collapses, which gives the safety factor.
    - "arc-length" scales the loads as "limit-load" does, and follows them past any peak.
    """

    type: str = "load-path"
    tolerance: float = 1e-3
    """A search ends when doubling the motion changes the factor by less than this."""
    refine: int = 0
    """How many more times to search, each on a mesh refined where the last mechanism shears."""
    max_factor: float = field(default=1.0, kw_only=True)
    """The load factor at which "arc-length" ends. It may be infinite."""
    max_displacement: float | None = field(default=None, kw_only=True)
    """It also ends once a node has moved this far: by default, the size of the body."""
    max_plastic_strain: float | None = field(default=None, kw_only=True)
    """Any analysis ends where the equivalent plastic strain at an integration point reaches it."""

    def __post_init__(self) -> None:
        types = "load-path", "limit-load", "strength-reduction", "arc-length"
        checks.choice(self.type, "type", types)
        _check_tolerance(self.tolerance)
        if self.max_factor != math.inf:
            checks.positive(self.max_factor, "max_factor")
        if self.max_factor != 1 and self.type != "arc-length":
            raise InputError('only type = "arc-length" ends at one. Remove this key.', "max_factor")
        if self.max_displacement is not None:
            checks.positive(self.max_displacement, "max_displacement")
        if self.max_plastic_strain is not None:
            checks.positive(self.max_plastic_strain, "max_plastic_strain")
            if self.refine:
                raise InputError(
                    "the strain in a shear band grows with each refinement, so the passes would "
                    "not converge. Remove this key, or analysis.refine.",
                    "max_plastic_strain",
                )
        if isinstance(self.refine, bool) or self.refine != 0:
            object.__setattr__(self, "refine", checks.count(self.refine, "refine"))
            if self.type in ("load-path", "arc-length"):
                raise InputError(
                    'only a search for collapse is refined. Set type = "limit-load" or '
                    '"strength-reduction", or remove this key.',
                    "refine",
                )


@dataclass(frozen=True, kw_only=True)
class Output:
    """What a run writes: the `fields` of "all" steps, the "last" or "none", and the `plots`."""

    fields: str = "all"
    plots: bool | Sequence[str] = True
    """Whether pictures are drawn, or the fields that they show."""
    recovery: str = "extrapolate"
    """How values reach the nodes: "extrapolate", or "average" as in the paper."""
    cut: str | None = None
    """The part that the plots show, as in "x < 5"."""
    view: Sequence[float] | None = None
    """The way from the body to the eye."""

    def __post_init__(self) -> None:
        checks.choice(self.fields, "fields", ("all", "last", "none"))
        if not checks.is_list(self.plots):
            checks.flag(self.plots, "plots")
        elif not 0 < len(checks.listed(self.plots)) <= 6:
            raise InputError('list one to six fields, as in ["mises", "uy"].', "plots")
        checks.choice(self.recovery, "recovery", ("extrapolate", "average"))


def counts_by_leg(steps: Steps, default: int, legs: int) -> tuple[int, ...]:
    if not checks.is_list(steps.count):
        return (checks.count(default if steps.count is None else steps.count, "count"),) * legs
    return tuple(checks.count(n, "count") for n in checks.items(steps.count, "count", [legs]))


def _check_tolerance(value: object) -> None:
    if checks.positive(value, "tolerance") > 0.1:
        raise InputError(f"{value} is too loose to mean anything. Give 0.1 or less.", "tolerance")
