"""The bits of a trigger channel that give the amplifier's state, and are no part of a code."""

import numpy as np

from ..._types import Array

#: A parallel port has the first number of lines, and no usual trigger input more than the second.
_PORT_BITS, _INPUT_BITS = 8, 16
PORT, INPUT = 2**_PORT_BITS - 1, 2**_INPUT_BITS - 1
#: A line rests at a value that it has for this share of the time.
RESTING_SHARE = 0.8
#: A state lasts at least this long, in s.
_SHORTEST_STATE = 1.0
#: It changes at most once for so many changes of the other bits, or comes and goes once.
_CHANGES_PER_STATE = 8
#: Lines that are set together change within so many samples.
_SKEW = 1


def as_codes(values: Array, sfreq: float) -> Array:
    """Return whole numbers without a sign, which the highest status bit gives to a file's own."""
    codes = np.nan_to_num(values, posinf=0, neginf=0).astype(np.int64)
    negative = codes[codes < 0]
    if np.count_nonzero(negative & PORT == 0) < min(_SHORTEST_STATE * sfreq, len(codes) / 2):
        return np.abs(codes)
    width = next((bits for bits in (16, 24) if negative.min() >= -(2 ** (bits - 1))), 32)
    return codes & (2**width - 1)


def find_status_bits(codes: Array, sfreq: float, is_biosemi: bool) -> int:
    """Return the mask of the status bits that are ever on. The lowest byte has none."""
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    levels, lengths = codes[starts], np.diff(starts, append=len(codes))
    used = int(np.bitwise_or.reduce(levels))
    # Codes that are held until the next, such as 300 and 301, may all share a high bit.
    returns_to_zero = bool((levels & PORT == 0).any())
    mask = 0
    for bit in (1 << place for place in range(_PORT_BITS, used.bit_length())):
        is_on = levels & bit > 0
        rests_on = lengths[is_on].sum() > RESTING_SHARE * len(codes)
        is_amplifiers = bit > INPUT and (is_biosemi or rests_on)
        may_be_state = bit > INPUT or returns_to_zero
        if is_amplifiers or (may_be_state and _is_state(bit, starts, levels, sfreq)):
            mask |= bit
    return mask & used


def _is_state(bit: int, starts: Array, levels: Array, sfreq: float) -> bool:
    """Tell whether a bit changes seldom, for long, and at other times than the codes."""
    changed = levels[1:] ^ levels[:-1]
    own, others = starts[1:][changed & bit > 0], starts[1:][changed & PORT > 0]
    if len(own) > max(np.count_nonzero(changed & ~bit) / _CHANGES_PER_STATE, 2):
        return False
    is_brief = np.diff(own) < _SHORTEST_STATE * sfreq
    is_with_code = np.isin(own[:, None] + np.arange(-_SKEW, _SKEW + 1), others).any(axis=1)
    return not (is_brief.any() or is_with_code.any())
