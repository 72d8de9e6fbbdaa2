"""Running code that differentiates, which needs symbols, for a caller that may have arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.backend.tracing import is_tracing, trace
from gpuplast.backend.tracing.interpreter import interpret
from gpuplast.materials.base import Material, State
from gpuplast.materials.kinds import varying_parameters


def on_symbols(
    function: Callable[[Any, Namespace, Array], Array], law: Material, xp: Namespace,
    values: Array, rows: int,
) -> Array:  # fmt: skip
    """`function(law, xp, values)`, which gives (rows, points) and may call `jacobian`.

    Outside a kernel it is traced, and the trace is run on the host.
    """
    if is_tracing(xp):
        return function(law, xp, values)

    def store(xp: Namespace, parameters: State, values: Array, out: Array) -> None:
        out[...] = function(law.with_parameters(parameters.get), xp, values)

    on_host, count = getattr(xp, "asnumpy", np.asarray), values.shape[-1]
    parameters = {
        name: np.broadcast_to(on_host(each), count).copy()
        for name, each in varying_parameters(law).items()
    }
    out = np.empty((rows, count))
    arguments = [parameters, np.ascontiguousarray(on_host(values)), out]
    interpret(trace(store, arguments), arguments)
    return xp.asarray(out)
