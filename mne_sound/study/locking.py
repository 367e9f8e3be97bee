"""A lock between processes that ends with its holder, however that ends."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import mne

_POLL_SECONDS = 0.05
#: What a file system answers if it has no locks.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[None]:
    """Hold the lock file at ``path``. Afterwards it is gone, as are empty folders made for it.

    Without ``wait``, a lock that another holds raises ``BlockingIOError``.
    """
    new_folders = [folder for folder in path.parents if not folder.exists()]
    descriptor = None
    try:
        descriptor = _acquire(path)
        if descriptor is None and not wait:
            raise BlockingIOError(f"Another run holds {path}.")
        if descriptor is None:
            mne.utils.logger.warning(f"Waiting for another run, which holds {path}.")
        while descriptor is None:
            time.sleep(_POLL_SECONDS)
            descriptor = _acquire(path)
        yield
    finally:
        if descriptor is not None:
            _release(path, descriptor)
        with suppress(OSError):
            for folder in new_folders:
                folder.rmdir()


def _acquire(path: Path) -> int | None:
    """Return the open lock file, or None if another holds it."""
    while True:
        # The last holder removes the file and its folder, maybe just now.
        with suppress(FileNotFoundError):
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            is_mine = False
            try:
                if not _try_lock(descriptor):
                    return None
                is_mine = os.path.samestat(os.fstat(descriptor), path.stat())
                if is_mine:
                    return descriptor
            finally:
                if not is_mine:
                    os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    return True


def _release(path: Path, descriptor: int) -> None:
    if sys.platform == "win32":
        # Windows removes only a file that nobody has open, which is just as safe.
        os.close(descriptor)
        with suppress(OSError):
            path.unlink()
        return
    try:
        path.unlink(missing_ok=True)
    finally:
        os.close(descriptor)
