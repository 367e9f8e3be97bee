"""What the user says about a recording."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

from .._checks import check_option
from .units import unit_factor

TIME_ZEROS = ("auto", "trigger", "signal")
_LONGEST_SIDE = 30.0


@dataclass(frozen=True)
class ReadingOptions:
    """The settings that decide how a file becomes trials; ``Settings`` describes each."""

    event: Sequence[str] = ()
    tmin: float | None = None
    tmax: float | None = None
    time_zero: str = "auto"
    bads: Sequence[str] = ()
    montage: str | None = None
    reference: str | None = None
    eog: Sequence[str] = ()
    emg: Sequence[str] = ()
    ecg: Sequence[str] = ()
    unit: str | float | None = None
    #: With a forward model, the channels need no positions.
    forward: str | None = None
    sham: str | None = None
    keep_channels: Sequence[str] = ()
    drop: Sequence[int] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "event", as_names("event", self.event))
        for name in ("bads", "keep_channels", "eog", "emg", "ecg"):
            object.__setattr__(self, name, channels_or_files(name, getattr(self, name)))
        for name in ("montage", "forward"):
            object.__setattr__(self, name, _file_or_name(name, getattr(self, name)))
        for name, what in (("reference", "electrode"), ("sham", "event or task")):
            given = as_names(name, getattr(self, name))
            if len(given) > 1:
                raise ValueError(f"{name}={getattr(self, name)!r} is not valid. Name one {what}.")
            object.__setattr__(self, name, given[0] if given else None)
        object.__setattr__(self, "drop", as_numbers("drop", self.drop))
        check_option("time_zero", self.time_zero, TIME_ZEROS)
        if self.unit is not None:
            unit_factor(self.unit)
        for name, sign in (("tmin", -1), ("tmax", 1)):
            _check_time(name, getattr(self, name), sign)


def _check_time(name: str, value: Any, sign: int) -> None:
    is_valid = isinstance(value, int | float) and 0 < sign * value <= _LONGEST_SIDE
    if value is not None and not is_valid:
        raise ValueError(
            f"{name}={value!r} is not valid. Trials enclose the pulse at 0, and times are in "
            f"seconds, as in {name}={sign * 0.5}."
        )


def channels_or_files(setting: str, value: Any) -> tuple[str, ...]:
    """Return names of channels as they are, and files of them with absolute paths."""
    # A bare word may be a channel, although a file has the same name.
    return tuple(
        one if one.isalnum() else str(_file_or_name(setting, one))
        for one in as_names(setting, value)
    )


def as_names(setting: str, value: Any) -> tuple[str, ...]:
    """Return none, one or a list of names as a tuple."""
    if value is None:
        return ()
    values = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(one, str | int | PathLike) for one in values):
        raise ValueError(f"{setting}={value!r} is not valid. Give a name or a list of names.")
    return tuple(str(one).strip() for one in values if str(one).strip())


def as_numbers(setting: str, value: Any) -> tuple[int, ...]:
    """Return one or a list of numbers of trials or components, in order and each once."""
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(x, Integral) and not isinstance(x, bool) and int(x) >= 0 for x in values):
        raise ValueError(f"{setting}={value!r} is not valid. Give a list of whole numbers from 0.")
    return tuple(sorted(set(map(int, values))))


def _file_or_name(setting: str, value: Any) -> str | None:
    """Make a file's path absolute, so that a rerun finds it from any folder."""
    if value is None:
        return None
    if not isinstance(value, str | Path):
        raise ValueError(
            f"{setting} must be a name or a path here, not {type(value).__name__}. Save it to a "
            "file first."
        )
    path = os.path.expanduser(str(value).strip())
    return os.path.realpath(path) if os.path.isfile(path) else str(value).strip()
