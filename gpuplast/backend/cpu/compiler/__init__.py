"""From a kernel in Python to LLVM's language, by running it once on symbols.

What is known then, such as the size of a block, is worked out by Python itself. What depends on the
data becomes instructions. So a function with no loop or branch on data needs no mark at all, and
one marked `@kernel` may have those too:

- A loop over a range of constants is unrolled, and every call is inlined.
- Integers have 64 bits. `//` and `%` are for those that are not negative, and so are indices.
- A name keeps its type through a loop or branch on data. One that is first set there ends with it.
- Nothing is allocated but `scratch`, and nothing raises. No index is checked, unless
  `GPUPLAST_CHECK_INDICES=1` is set.

Numba compiles such code to the same speed, but takes ten times as long over it.
"""

from gpuplast.backend.cpu.compiler.entry import source_of
from gpuplast.backend.cpu.compiler.interpreter import kernel
from gpuplast.backend.cpu.compiler.values import Array, Value, call, scratch

__all__ = ["Array", "Value", "call", "kernel", "scratch", "source_of"]
