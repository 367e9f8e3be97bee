"""What became of one recording."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Outcome:
    """What became of one file in :func:`clean_files`.

    Attributes
    ----------
    path : pathlib.Path
        The input.
    status : "cleaned", "skipped" or "failed"
        A file is skipped if it was cleaned before with the same settings.
    message : str
        Why it failed.
    files : dict
        The results that exist, by kind: ``"epochs"``, ``"average"``, ``"emg"``, ``"raw"``,
        ``"measures"``, ``"report"`` and ``"parameters"``.
    record : dict
        The ``record`` of its parameters file; empty if it failed.
    concerns : tuple of str
        Why it needs a look.

    Examples
    --------
    >>> import tempfile
    >>> from mne_sound.study import clean_files
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     clean_files(["missing.vhdr"], folder, progress=False)[0].status
    'failed'
    """

    path: Path
    status: str
    message: str
    files: dict[str, Path]
    record: dict[str, Any]
    concerns: tuple[str, ...] = ()
