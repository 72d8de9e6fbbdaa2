"""Base64 (RFC 4648). Python's own encoder holds the interpreter's lock, which the solve needs."""

from typing import Any

from gpuplast.backend.cpu.compiler import Array, call, kernel
from gpuplast.backend.cpu.compiler.values import INTEGER


def _big_endian(low_word: Any, high_word: Any) -> Any:
    """Eight bytes as one integer, with the first byte highest."""
    return call("bswap.i64", INTEGER, low_word & 0xFFFFFFFF | high_word << 32)


@kernel
def base64(_: int, words: Array, letter_pairs: Array, out: Array) -> None:
    """Each row of three 32-bit `words` gives a row of 16 letters, as two 64-bit integers.

    `letter_pairs` has the two letters for each value of twelve bits.
    """
    for row in range(len(words)):
        first_six_bytes = _big_endian(words[row, 0], words[row, 1]) >> 16
        last_six_bytes = _big_endian(words[row, 1], words[row, 2])
        for half, bits in enumerate((first_six_bytes, last_six_bytes)):
            letters = 0
            for pair in range(4):
                letters |= letter_pairs[bits >> (36 - 12 * pair) & 4095] << (16 * pair)
            out[row, half] = letters
