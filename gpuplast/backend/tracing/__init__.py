"""Turning array code into one kernel. It knows no physics.

The code runs once on `Symbols`, which note each operation in a `Graph`. What its results depend on
becomes a `Trace`: straight-line code for one point, which each back end writes in its own language.
"""

from gpuplast.backend.tracing.graph import UntraceableError
from gpuplast.backend.tracing.trace import Function, Max, Sum, Trace, signature_of, trace

__all__ = ["Function", "Max", "Sum", "Trace", "UntraceableError", "signature_of", "trace"]
