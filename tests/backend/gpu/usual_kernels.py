"""Write `gpuplast/health/usual_kernels.txt` anew, from sample runs on the stand-in.

Run `python -m tests.backend.gpu.usual_kernels` when test_first_run.py says that the list is stale.
"""

from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import gpuplast as gp
from gpuplast.backend import Backend
from gpuplast.backend.gpu import programs
from gpuplast.backend.tracing import signature_of
from gpuplast.health import ahead, trust
from gpuplast.linalg import multigrid
from tests.backend.gpu import standin
from tests.support import STEEL

HEADER = """\
# The kernels that ahead.py compiles before the first run on a card.
# Written by `python -m tests.backend.gpu.usual_kernels`. Do not edit it by hand.
# Each line has the dimensions of the models that need it, a module, a function and its arguments.
"""


def samples(dimension):
    """Yielding cantilevers, in linear and in quadratic cells."""
    material = gp.VonMises(**STEEL, yield_stress=250, kinematic_modulus=2e4)
    wall = gp.Support("x == 0", name="wall", **{f"u{axis}": 0 for axis in "xyz"[:dimension]})
    load = gp.Traction("x == 4", [0, -40, 0][:dimension])
    for element, across in (("Q1", 4), ("Q2", 2)):
        yield gp.Model(
            gp.box_mesh([4, 1, 1][:dimension], [4 * across, across, across][:dimension], element),
            material,
            wall,
            load,
            probes=gp.Probe("tip", [4, 0.5, 0.5][:dimension]),
            steps=gp.Steps(count=1),
            solver=gp.Solver(linear="multigrid-cg"),
        )


def described(argument):
    """An argument of `fused`, in the form that `ahead` reads."""
    if isinstance(argument, dict):
        return {name: described(each) for name, each in argument.items()}
    if argument is None:
        return None
    if getattr(argument, "ndim", 0):
        return tuple(signature_of([argument])[0][-1])
    return "" if isinstance(argument, float) else argument.dtype.char, (), 0


def kernels_of(model):
    """Those of a first run, but for the ones that depend on its materials or its type of cell."""
    found, fused = set(), Backend.fused

    def note(function, arguments):
        found.add((function.__module__, function.__name__, repr(arguments)))

    def noted_fused(backend, function, *arguments, **options):
        if function.__qualname__.isidentifier():
            note(function, list(map(described, arguments)))
        fused(backend, function, *arguments, **options)

    def noted_program(make, *arguments):
        note(make, list(arguments))
        return make(*arguments)

    with ExitStack() as patches:
        for name, make in list(vars(programs).items()):
            if name.endswith("_program") and make is not programs.cell_program:
                patches.enter_context(patch.object(programs, name, partial(noted_program, make)))
        patches.enter_context(patch.object(Backend, "fused", noted_fused))
        patches.enter_context(patch.object(multigrid, "COARSEST_SIZE", 20))  # for every block size
        patches.enter_context(patch.object(trust, "compile_usual_kernels"))
        patches.enter_context(standin.installed())
        card = type(trust.select_backend("gpu"))
        patches.enter_context(patch.object(card, "is_verified", return_value=False))
        patches.enter_context(patch.object(card, "set_verified"))
        gp.solve(model, backend="gpu").fields()
    return found


def main():
    dimensions = defaultdict(set)
    for dimension in (2, 3):
        for model in samples(dimension):
            for kernel in kernels_of(model):
                dimensions[kernel].add(dimension)
    lines = [
        f"{sorted(dimensions[module, name, arguments])}, {module!r}, {name!r}, {arguments}\n"
        for module, name, arguments in sorted(dimensions)
    ]
    ahead.USUAL_KERNELS.write_text(HEADER + "".join(lines), encoding="ascii")


if __name__ == "__main__":
    main()
