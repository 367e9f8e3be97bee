"""Replacing several files so that they are all old or all new.

The new files are written to ``.NAME.writing``. Then the old ones move to ``.NAME.replaced``,
``.NAME.writing`` is renamed ``.NAME.written``, and its files move into place. After a kill, the
next holder of the lock goes back if that rename had not happened, and on if it had. A long
NAME gives way to its checksum there, since Windows allows a path only 260 characters.
"""

import errno
import hashlib
import os
import secrets
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import mne

from .._portable import check_path, is_system_file, is_windows, patiently

_STATES = ("writing", "written", "replaced")
_LONGEST_LABEL = 12
#: So often a lock file may vanish under our hands before we believe that it cannot be made.
_MOST_ATTEMPTS = 100
_POLL_SECONDS = 0.05
#: What a file system answers if it has no locks.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)


@dataclass(frozen=True)
class FileSet:
    """Files in or below a folder that belong together."""

    folder: Path
    name: str
    #: The file that leaves first and arrives last, so that it vouches for the others.
    seal: str = ""

    def check_paths(self, names: Iterable[str]) -> None:
        """Refuse files that could not be made here, or in the hidden folders on their way."""
        for name in sorted(names, key=len, reverse=True):
            check_path(self.longest_path(name))

    def longest_path(self, name: str) -> Path:
        """Return the longest path that a file of the set ever has."""
        return self._hidden(max(_STATES, key=len)) / name

    @contextmanager
    def reserved(self) -> Iterator[None]:
        """Keep other runs away, and settle what a killed one left."""
        try:
            with locked(self._lock):
                self._settle()
                yield
        # An interruption may have come in the middle of the tidying.
        except BaseException:
            with suppress(OSError):
                self.tidy()
            raise

    def tidy(self) -> None:
        """Settle what a killed run left, unless another run is at work."""
        folders = [self._hidden(state, label) for label in self._labels for state in _STATES]
        if any(map(os.path.exists, (self._lock, *folders))):
            with suppress(BlockingIOError), locked(self._lock, wait=False):
                self._settle()

    @contextmanager
    def replacing(self, old: Iterable[Path] = ()) -> Iterator[Path]:
        """Yield a folder whose files then take their places, while the ``old`` ones go.

        The set must be reserved.
        """
        with replacing_all({self: old}) as (folder,):
            yield folder

    def _set_aside(self, old: Iterable[Path]) -> list[Path]:
        """Move the old files out of the way, and return the names of the new ones."""
        new = self._files_in(self._hidden("writing"))
        names = {*(path.relative_to(self.folder) for path in old), *new}
        for name in reversed(self._seal_last(names)):
            if (self.folder / name).is_dir():
                raise IsADirectoryError(f"{self.folder / name} is a folder. Move it away.")
            if os.path.lexists(self.folder / name):
                _move(name, self.folder, self._hidden("replaced"))
        return new

    def _bring_in(self, new: list[Path]) -> None:
        patiently(self._hidden("writing").rename, self._hidden("written"))
        for name in new:
            _move(name, self._hidden("written"), self.folder)

    def _take_back(self, new: list[Path]) -> None:
        written = self._hidden("written")
        if written.exists():
            for name in reversed(new):
                if not (written / name).exists():
                    _move(name, self.folder, written)
            patiently(written.rename, self._hidden("writing"))

    def _settle(self) -> None:
        for label in self._labels:
            writing, written, replaced = (self._hidden(state, label) for state in _STATES)
            present = [one for one in (replaced, written, writing) if os.path.exists(one)]
            source = replaced if writing in present and written not in present else written
            for name in self._files_in(source) if source in present else ():
                _move(name, source, self.folder)
            for folder in present:
                patiently(_remove, folder)

    def _files_in(self, folder: Path) -> list[Path]:
        paths = [path for path in folder.rglob("*") if path.is_symlink() or path.is_file()]
        own = [path for path in paths if not is_system_file(path)]
        return self._seal_last(path.relative_to(folder) for path in own)

    def _seal_last(self, names: Iterable[Path]) -> list[Path]:
        return sorted(names, key=lambda name: (name.name == self.seal, name))

    def _hidden(self, state: str, label: str | None = None) -> Path:
        return self.folder / f".{label or self._labels[0]}.{state}"

    @property
    def _lock(self) -> Path:
        # With the name itself, so that the file system decides which names are the same.
        return self._hidden("lock", self.name)

    @property
    def _labels(self) -> list[str]:
        """What the hidden folders are named for: first by this version, then by earlier ones."""
        if len(self.name) <= _LONGEST_LABEL:
            return [self.name]
        return [hashlib.sha256(os.fsencode(self.name)).hexdigest()[:_LONGEST_LABEL], self.name]


@contextmanager
def replacing_all(old: Mapping[FileSet, Iterable[Path]]) -> Iterator[list[Path]]:
    """Yield a folder for each reserved set. If one set cannot be replaced, none is."""
    folders = [files._hidden("writing") for files in old]
    with ExitStack() as stack:
        for files in old:
            stack.callback(files._settle)
        try:
            for folder in folders:
                folder.mkdir()
            yield folders
        except OSError as error:
            if error.errno is None:
                raise
            raise OSError(
                f"The results cannot be written to {folders[0].parent} ({error.strerror}). Make "
                "room there, or use another --out. Earlier results are kept."
            ) from error
        new = {files: files._set_aside(paths) for files, paths in old.items()}
        try:
            for files, names in new.items():
                files._bring_in(names)
        except BaseException:
            for files, names in new.items():
                files._take_back(names)
            raise


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to, and leave no trace in it."""
    try:
        nearest = next(one for one in (folder, *folder.absolute().parents) if os.path.lexists(one))
        with suppress(FileNotFoundError):
            folder.stat()
        _write_a_byte(nearest)
    except OSError as error:
        raise OSError(
            f"Nothing can be written to {folder} ({error.strerror}). Use another --out."
        ) from error


def _write_a_byte(folder: Path) -> None:
    if not is_windows():
        with tempfile.TemporaryFile(dir=folder, prefix=".") as file:
            file.write(b"0")
        return
    # There, tempfile takes a refusal for a name in use, and tries billions of others.
    probe = folder / f".{secrets.token_hex(4)}"
    try:
        probe.write_bytes(b"0")
    finally:
        with suppress(OSError):
            patiently(probe.unlink)


def _remove(folder: Path) -> None:
    # Windows removes no file that is marked as read-only.
    for path in folder.rglob("*") if is_windows() else ():
        if path.is_file() and not path.is_symlink():
            path.chmod(stat.S_IREAD | stat.S_IWRITE)
    shutil.rmtree(folder)


def _move(name: Path, source: Path, target: Path) -> None:
    try:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        patiently(os.replace, source / name, target / name)
    except OSError as error:
        raise OSError(
            f"{name} cannot be replaced ({error.strerror}). Close any program that has it open, "
            "and run again. Earlier results are kept."
        ) from error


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
    for _ in range(_MOST_ATTEMPTS):
        # The last holder removes the file and its folder, maybe just now.
        with suppress(FileNotFoundError):
            path.parent.mkdir(parents=True, exist_ok=True)
            # Windows refuses a file while its removal is under way.
            descriptor = patiently(os.open, path, os.O_RDWR | os.O_CREAT, 0o666)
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
    raise OSError(f"The lock file {path} cannot be made. Remove it, or use another --out.")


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
    if is_windows():
        # Windows removes only a file that nobody has open, which is just as safe.
        os.close(descriptor)
        with suppress(OSError):
            path.unlink()
        return
    try:
        path.unlink(missing_ok=True)
    finally:
        os.close(descriptor)
