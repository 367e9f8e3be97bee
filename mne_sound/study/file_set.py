"""Replacing several files so that they are all old or all new.

The new files are written to ``.NAME.writing``. Then the old ones move to ``.NAME.replaced``,
``.NAME.writing`` is renamed ``.NAME.written``, and its files move into place. After a kill, the
next holder of the lock goes back if that rename had not happened, and on if it had.
"""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from .locking import locked

_STATES = ("lock", "writing", "written", "replaced")


@dataclass(frozen=True)
class FileSet:
    """Files in or below a folder that belong together."""

    folder: Path
    name: str
    #: The file that leaves first and arrives last, so that it vouches for the others.
    seal: str = ""

    @contextmanager
    def reserved(self, wait: bool = True) -> Iterator[None]:
        """Keep other runs away, and settle what a killed one left."""
        with locked(self._hidden("lock"), wait):
            self._settle()
            yield

    def tidy(self) -> None:
        """Settle what a killed run left, unless another run is at work."""
        if any(self._hidden(state).exists() for state in _STATES):
            with suppress(BlockingIOError), self.reserved(wait=False):
                pass

    @contextmanager
    def replacing(self, old: Iterable[Path] = ()) -> Iterator[Path]:
        """Yield a folder whose files then take their places, while the ``old`` ones go.

        The set must be reserved.
        """
        writing = self._hidden("writing")
        try:
            try:
                writing.mkdir()
                yield writing
            except OSError as error:
                if error.errno is None:
                    raise
                raise OSError(
                    f"The results cannot be written to {self.folder} ({error.strerror}). Make "
                    "room there, or use another --out. Earlier results are kept."
                ) from error
            self._swap([path.relative_to(self.folder) for path in old])
        finally:
            self._settle()

    def _swap(self, old: list[Path]) -> None:
        writing, written, replaced = map(self._hidden, ("writing", "written", "replaced"))
        new = self._files_in(writing)
        leaving = [name for name in {*old, *new} if os.path.lexists(self.folder / name)]
        for name in reversed(self._seal_last(leaving)):
            if (self.folder / name).is_dir():
                raise IsADirectoryError(f"{self.folder / name} is a folder. Move it away.")
            _move(name, self.folder, replaced)
        writing.rename(written)
        try:
            for name in new:
                _move(name, written, self.folder)
        except OSError:
            for name in reversed(new):
                if not (written / name).exists():
                    _move(name, self.folder, written)
            written.rename(writing)
            raise

    def _settle(self) -> None:
        writing, written, replaced = map(self._hidden, ("writing", "written", "replaced"))
        source = replaced if writing.exists() and not written.exists() else written
        for name in self._files_in(source):
            _move(name, source, self.folder)
        for folder in (replaced, written, writing):
            if folder.exists():
                shutil.rmtree(folder)

    def _files_in(self, folder: Path) -> list[Path]:
        paths = [path for path in folder.rglob("*") if path.is_symlink() or path.is_file()]
        return self._seal_last(path.relative_to(folder) for path in paths)

    def _seal_last(self, names: Iterable[Path]) -> list[Path]:
        return sorted(names, key=lambda name: (name.name == self.seal, name))

    def _hidden(self, state: str) -> Path:
        return self.folder / f".{self.name}.{state}"


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to, and leave no trace in it."""
    try:
        nearest = next(one for one in (folder, *folder.absolute().parents) if os.path.lexists(one))
        with suppress(FileNotFoundError):
            folder.stat()
        with tempfile.TemporaryFile(dir=nearest, prefix=".") as file:
            file.write(b"0")
    except OSError as error:
        raise OSError(
            f"Nothing can be written to {folder} ({error.strerror}). Use another --out."
        ) from error


def _move(name: Path, source: Path, target: Path) -> None:
    try:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(source / name, target / name)
    except OSError as error:
        raise OSError(
            f"{name} cannot be replaced ({error.strerror}). Close any program that has it open, "
            "and run again. Earlier results are kept."
        ) from error
