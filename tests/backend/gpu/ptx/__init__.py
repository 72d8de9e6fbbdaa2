"""An interpreter for PTX, the code that NVRTC makes of the kernels. It needs g++, but no card.

`Kernel.run` computes what a card would: with fused multiply-adds, small floats flushed to zero, and
CUDA's own exp, log and pow. It raises `KernelFault` for an access out of bounds, a race, a read of
shared memory that nothing wrote, or a barrier that some threads miss. `Kernel.count` gives the
counts from which `benchmarks/model` estimates times.

It runs PTX, not the machine code that ptxas makes of that. It knows no atomics and no shuffles.
"""

from tests.backend.gpu.ptx.kernel import Counts, Kernel, KernelFault, kernel_of
from tests.backend.gpu.ptx.toolchain import missing_tool, ptx_of

__all__ = ["Counts", "Kernel", "KernelFault", "kernel_of", "missing_tool", "ptx_of"]
