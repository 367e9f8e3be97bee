"""Letting a run tidy up when it is asked to end."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

#: Beside ``kill``: closing the terminal, and Windows' Ctrl-Break.
_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


class _Terminated(BaseException):
    """Like ``KeyboardInterrupt``, no handler of errors catches it."""


@contextmanager
def tidy_on_sigterm() -> Iterator[None]:
    """Let SIGTERM and its like unwind the block as Ctrl-C does, and only then end the process."""
    ours = [number for number in _SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received = []

    def unwind(number: int, frame: FrameType | None) -> None:
        received.append(number)
        # A second signal must not cut the tidying short.
        if len(received) == 1:
            raise _Terminated

    for number in ours:
        signal.signal(number, unwind)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
