"""Turning array code into one kernel. It knows no physics.

The code runs once on `Symbols`, which note each operation in a `Graph`. What its results depend on
becomes a `Trace`: straight-line code for one point, which each back end writes in its own language.
`derivatives.py` adds derivatives to the graph, and `interpreter.py` runs a trace without compiling.
"""

from gpuplast.backend.tracing.graph import UntraceableError
from gpuplast.backend.tracing.namespace import is_tracing
from gpuplast.backend.tracing.trace import Function, Max, Sum, Trace, signature_of, trace

__all__ = [
    "Function",
    "Max",
    "Sum",
    "Trace",
    "UntraceableError",
    "is_tracing",
    "signature_of",
    "trace",
]
