"""Whether the installed NVRTC can compile for a card, and which extra of gpuplast can."""

import os
from collections.abc import Sequence

from gpuplast.errors import ResourceError

_OLDEST_FOR_CUDA_12 = 50  # compute capability 5.0, as in the release notes of CUDA 12.0


def require_supported(card: int, supported: Sequence[int], nvrtc: tuple[int, int]) -> None:
    """Raise an error that names the remedy, unless that version of NVRTC serves the card.

    `card` and `supported` are compute capabilities as NVRTC writes them: 75 stands for 7.5.
    """
    newest = max(supported)
    # CuPy compiles for the newest card that NVRTC knows. That runs on later ones of its family,
    # and as PTX on all later ones.
    as_ptx = os.environ.get("CUPY_COMPILE_WITH_PTX", "0") not in ("", "0")
    if card in supported or (card > newest and (card // 10 == newest // 10 or as_ptx)):
        return
    major, minor = nvrtc
    start = f"this card, of compute capability {card / 10}, is too"
    replace = f"Run pip uninstall cupy-cuda{major}x, and install gpuplast with the extra"
    if card < _OLDEST_FOR_CUDA_12:
        raise ResourceError(f"{start} old for any CUDA that gpuplast runs on. Use --backend cpu.")
    if card < min(supported):
        raise ResourceError(f'{start} old for CUDA {major}. {replace} "cuda12".')
    upgrade = f'Run pip install --upgrade --upgrade-strategy eager "cupy-cuda{major}x[ctk]".'
    remedy = f'{replace} "cuda13", which needs driver 580 or later.' if major < 13 else upgrade
    raise ResourceError(f"{start} new for CUDA {major}.{minor}. {remedy}")
