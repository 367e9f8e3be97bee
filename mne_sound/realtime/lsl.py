"""Connecting to a Lab Streaming Layer stream, and publishing one."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import mne
import numpy as np

from .._checks import check_positive, import_extra
from .._types import Array

_BUFFER_SECONDS = 1.0


@contextmanager
def connect(name: str, timeout: float) -> Iterator[Any]:
    """Yield the connected stream of that name, and disconnect afterwards."""
    check_positive("timeout", timeout)
    stream = _mne_lsl().stream.StreamLSL(_BUFFER_SECONDS, name=name)
    try:
        stream.connect(processing_flags=["clocksync"], timeout=timeout)
    except RuntimeError as error:
        raise ConnectionError(
            f"Not exactly one LSL stream named {name!r} answered within {timeout:g} s. Check "
            "the name, or raise --timeout."
        ) from error
    try:
        yield stream
    finally:
        if stream.connected:
            stream.disconnect()


def republish(stream: Any, name: str) -> None:
    """Publish what a stream acquires, after its earlier callbacks, with its timestamps."""
    lsl = _mne_lsl().lsl
    description = lsl.StreamInfo(
        name,
        stream.stype,
        stream.info["nchan"],
        stream.info["sfreq"],
        np.dtype(stream.dtype).name,
        f"mne-sound:{name}",
    )
    description.set_channel_info(stream.info)
    outlet = lsl.StreamOutlet(description)

    def push(data: Array, timestamps: Array, info: mne.Info) -> tuple[Array, Array]:
        if len(data) == 1:
            outlet.push_sample(data[0], timestamps[0])
        else:
            outlet.push_chunk(np.ascontiguousarray(data), timestamps)
        return data, timestamps

    stream.add_callback(push)


def _mne_lsl() -> ModuleType:
    return import_extra("mne_lsl", "realtime", "Streaming")
