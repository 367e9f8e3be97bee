"""A background thread that does one job whenever it is due."""

import threading
from collections.abc import Callable

_POLL_SECONDS = 0.02


class Worker:
    """Runs ``job`` whenever ``is_due``. It asks, because waking it would cost the caller."""

    def __init__(self, job: Callable[[], None], is_due: Callable[[], bool]) -> None:
        self._job, self._is_due = job, is_due
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="mne-sound updates", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Let a run finish, and end the thread."""
        self._stopped.set()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _serve(self) -> None:
        while not self._stopped.wait(_POLL_SECONDS):
            if self._is_due():
                self._job()
