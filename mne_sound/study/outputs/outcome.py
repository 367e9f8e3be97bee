"""What became of one recording."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..inputs.destination import Destination
from ..inputs.members import Member
from .verdict import NEEDS_A_LOOK, Verdict

UNLIKE = "its response is unlike the others'"


@dataclass(frozen=True)
class Outcome:
    """What became of one file in :func:`clean_files`.

    Attributes
    ----------
    path : pathlib.Path
        The input.
    status : "cleaned", "skipped" or "failed"
        A file is skipped if its results are still valid, if it has no pulses, or if it is excluded.
    message : str
        Why it failed, was cleaned again, or has no results.
    files : dict
        The results that exist, by kind: ``"epochs"``, ``"average"``, ``"uncertainty"``,
        ``"removed"``, ``"emg"``, ``"raw"``, ``"measures"``, ``"report"``, ``"parameters"``,
        ``"eeglab"`` and ``"brainvision"``. With a sham, the epochs, the average and the exports
        come again with ``sham_removed_`` in front.
    record : dict
        The ``record`` of its parameters file; empty if it has no results.
    concerns : tuple of str
        Why it needs a look. After those comes ``"its response is unlike the others'"`` where that
        is so, which is a remark on the group and no part of the verdict.
    name : str
        The stem of its results.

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
    name: str = ""

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why it needs a look."""
        if self.status == "failed":
            return (self.message,)
        return tuple(one for one in self.concerns if one != UNLIKE)

    @property
    def verdict(self) -> str:
        """``"Needs a look"``, ``"Nothing wrong found"`` or ``"Not assessed"``, as in its report.

        It is empty for a recording that has no results and needs none.
        """
        if self.reasons:
            return NEEDS_A_LOOK
        return Verdict.of(self.record).headline if self.files else ""


def with_results(
    path: Path, place: Destination, status: str, message: str, record: dict[str, Any]
) -> Outcome:
    """Return the outcome of a recording whose results lie at ``place``."""
    files = {kind: place.path(kind) for kind in record["files"]}
    return Outcome(path, status, message, files, record, Verdict.of(record).concerns, place.stem)


def without_results(member: Member, status: str, message: str, *concerns: str) -> Outcome:
    """Return the outcome of a recording that has failed, or that is left out."""
    if status == "failed":
        message = member.row.about(message)
        concerns = (message,)
    return Outcome(member.path, status, message, {}, {}, concerns, member.name)


def excluded(member: Member) -> Outcome:
    """Return the outcome of a recording that the user leaves out."""
    return without_results(member, "skipped", f"Excluded: {member.row.exclude}")
