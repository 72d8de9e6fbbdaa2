"""Failures of CUDA, in words that name the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager

from gpuplast.errors import GpuplastError, ResourceError

INSTALL = (
    'install gpuplast with the extra "cuda12", or with "cuda13" if nvidia-smi reports CUDA 13 and '
    "the card's compute capability is 7.5 or more"
)
_CUDA_PACKAGES = ("cupy", "cupyx", "cupy_backends", "cuda")
_CUDA_WORDS = ("cuda", "nvrtc", "cusparse", "cublas", "cupy", "nvjitlink")


@contextmanager
def cuda_faults() -> Iterator[None]:
    """Turn a failure of CUDA or its libraries into our error. Our own mistakes pass through."""
    try:
        yield
    except (GpuplastError, MemoryError):
        raise
    except Exception as error:
        text = " ".join(str(error).split())[:300]
        is_missing = isinstance(error, ImportError | OSError | RuntimeError) and any(
            hint in text.lower() for hint in ("failed to load", "not found", "cannot open", "find")
        )
        if is_missing and any(word in text.lower() for word in _CUDA_WORDS):
            raise ResourceError(
                f"a CUDA library is missing ({text}). To get all, {INSTALL}."
            ) from None
        if type(error).__module__.partition(".")[0] not in _CUDA_PACKAGES:
            raise
        if "CUSPARSE_STATUS" in text:
            raise ResourceError(
                f'a sparse matrix product failed ({text}). Use solver.assembly = "fused".'
            ) from None
        raise ResourceError(
            f"CUDA failed ({text}). Try nvidia-smi and gpuplast doctor, and update the driver."
        ) from None
