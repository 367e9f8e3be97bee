"""Checks of parameters, worded to name the cause and the fix, and the parts of messages."""

import importlib
import math
import warnings
from collections.abc import Collection, Iterable, Sequence
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np

from ._types import Pair

#: As the most names in a listing: a methods paragraph gives them all.
ALL_NAMES = 300


def check_option(name: str, value: Any, options: Collection[str]) -> None:
    """Refuse a value that is not one of the named options."""
    if not (isinstance(value, str) and value in options):
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name}={value!r} is not known. Use one of {listed}.")


def check_positive(
    name: str, value: Any, *, also: Collection[str | None] = (), zero: bool = False
) -> None:
    """Refuse anything but a finite positive number or one of the words in ``also``."""
    if _is_among(value, also):
        return
    number: Any = value
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(number) and (number > 0 or zero and not number)):
        kind = "a number of 0 or more" if zero else "a positive number"
        raise ValueError(f"{name}={value!r} is not valid. Use {_or(kind, also)}.")


def check_count(
    name: str, value: Any, *, least: int = 1, also: Collection[str | None] = ()
) -> None:
    """Refuse anything but a whole number from ``least`` up or a word in ``also``."""
    if _is_among(value, also):
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        kind = f"a whole number of {least} or more"
        raise ValueError(f"{name}={value!r} is not valid. Use {_or(kind, also)}.")


def check_pulse_times(value: Any) -> None:
    """Refuse anything but a list of one or more finite times."""
    times = np.asarray(value)
    if times.ndim != 1 or times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        raise ValueError(f"pulse_times={value!r} is not valid. Give a list of times in seconds.")
    if not len(times):
        raise ValueError("pulse_times is empty. Give (0,) for single pulses.")


def is_word(value: Any, word: str) -> bool:
    """Compare with a word, where ``==`` on an array would compare each element."""
    return isinstance(value, str) and value == word


def listing(names: Iterable[Any], most: int = 12) -> str:
    """Join names for a message, cut short when there are many."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def enumerated(words: Sequence[str]) -> str:
    """Join words as in "a, b and c"."""
    return " and ".join(filter(None, [listing(words[:-1], ALL_NAMES), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, in the singular or the plural."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def rounded(value: float) -> str:
    """Give three digits, or all before the point: an MEP is "1234" µV, and not "1.23e+03"."""
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:z.3g}"


def in_milliseconds(window: Pair) -> str:
    """Say when, as in "from 5 to 12 ms"."""
    start, stop = (f"{1e3 * time:z.0f}" for time in window)
    return f"at {start} ms" if start == stop else f"from {start} to {stop} ms"


def brief(value: Any) -> str:
    """Describe a parameter in a few words."""
    if isinstance(value, np.ndarray):
        return f"<array {value.shape}>"
    if isinstance(value, list | tuple) and not all(
        np.isscalar(item) or item is None for item in value
    ):
        return f"[{', '.join(map(brief, value[:4]))}{', ...' if len(value) > 4 else ''}]"
    text = " ".join(repr(value).split())
    return text if len(text) <= 100 or isinstance(value, str) else f"<{type(value).__name__}>"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, which comes with the '{extra}' extra of "
            f"mne-sound. In the checkout, run: pip install '.[{extra}]'"
        ) from error


def _is_among(value: Any, words: Collection[str | None]) -> bool:
    return (value is None or isinstance(value, str)) and value in words


def _or(kind: str, words: Collection[str | None]) -> str:
    return " or ".join([kind, *map(repr, words)])


def one_line(error: BaseException) -> str:
    """Return an error as one line; an unexpected kind is named."""
    text = " ".join(str(error).split())
    is_worded = isinstance(error, ValueError | OSError | ImportError) and text
    return text if is_worded else f"{type(error).__name__}: {text}"


def warn(text: str) -> None:
    """Warn of something in the data that the result depends on."""
    warnings.warn(text, RuntimeWarning, stacklevel=3)
