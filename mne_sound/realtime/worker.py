"""A background thread that does one job whenever it is woken."""

import threading
from collections.abc import Callable


class Worker:
    """Runs ``job`` after each :meth:`wake`; wakes during a run count as one."""

    def __init__(self, job: Callable[[], None]) -> None:
        self._job, self._is_stopped = job, False
        self._due = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="mne-sound updates", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """Ask for a run, and return at once."""
        self._due.set()

    def stop(self) -> None:
        """Let a run finish, and end the thread."""
        self._is_stopped = True
        self._due.set()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _serve(self) -> None:
        while self._due.wait() and not self._is_stopped:
            self._due.clear()
            if not self._is_stopped:
                self._job()
            if self._is_stopped:
                return
