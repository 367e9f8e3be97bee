"""The names and the place of one recording's results."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ..._portable import folded, is_system_file, spare_characters
from ..file_set import FileSet
from .entities import entities_of

#: Where the group's results lie in a study's folder, and the file that describes them.
FOLDER, STUDY_FILE = "group", "study.json"
#: The name of each kind of result: its plain ending, and its BIDS description and ending.
_NAMES = {
    "epochs": ("_clean-epo.fif", "clean", "epo.fif"),
    "average": ("_clean-ave.fif", "clean", "ave.fif"),
    # Packed, so that a script that collects *ave.fif does not take these for responses.
    "uncertainty": ("_uncertainty-ave.fif.gz", "uncertainty", "ave.fif.gz"),
    "removed": ("_removed-ave.fif.gz", "removed", "ave.fif.gz"),
    "emg": ("_emg-epo.fif", "emg", "epo.fif"),
    "raw": ("_clean_raw.fif", "clean", "eeg.fif"),
    "sham_removed_epochs": ("_shamremoved-epo.fif", "shamremoved", "epo.fif"),
    "sham_removed_average": ("_shamremoved-ave.fif", "shamremoved", "ave.fif"),
    "measures": ("_measures.csv", "clean", "measures.csv"),
    "report": ("_report.html", "clean", "report.html"),
    "parameters": ("_parameters.json", "clean", "parameters.json"),
}
#: BIDS allows one format for a name, so each export has a description of its own.
_EXPORTS = {
    "eeglab": ("_clean.set", "cleanEEGLAB", "eeg.set"),
    "brainvision": ("_clean.vhdr", "cleanBrainVision", "eeg.vhdr"),
    "sham_removed_eeglab": ("_shamremoved.set", "shamremovedEEGLAB", "eeg.set"),
    "sham_removed_brainvision": ("_shamremoved.vhdr", "shamremovedBrainVision", "eeg.vhdr"),
}
_LONGEST_STEM = 80
_PART_NUMBER = re.compile(r"-\d+(?=\.fif$)")


@dataclass(frozen=True)
class Destination:
    """The folder and the stem of one recording's results."""

    folder: Path
    stem: str
    bids: bool = False

    @classmethod
    def of_parameters(cls, path: Path, bids: bool) -> "Destination":
        """Return the destination that has this parameters file."""
        stem = path.name.removesuffix(_NAMES["parameters"][0])
        return cls(path.parent, re.sub("(_desc-clean|Clean)$", "", stem) if bids else stem, bids)

    def path(self, kind: str, ending: str | None = None) -> Path:
        """Return the path of one kind of result or, with an ``ending``, of its BIDS sidecar."""
        plain, description, own_ending = (_NAMES | _EXPORTS)[kind]
        if not self.bids:
            return self.folder / (self.stem + plain)
        earlier = entities_of(self.stem).get("desc", "")
        if earlier:
            description = earlier + description[0].upper() + description[1:]
        name = self.stem.replace(f"_desc-{earlier}", "")
        return self.folder / f"{name}_desc-{description}_{ending or own_ending}"

    def existing(self) -> list[str]:
        """Return the kinds of result that are there, without exports."""
        return [kind for kind in _NAMES if os.path.lexists(self.path(kind))]

    def files(self, exports: Iterable[str] = ()) -> list[Path]:
        """Return the files that have the name of a result, of a part of one, or of an export."""
        present = os.listdir(self.folder) if self.folder.is_dir() else []
        numbers = {part[0] for part in map(_PART_NUMBER.search, present) if part}
        paths = set()
        for path in map(self.path, _kinds(exports)):
            paths.add(path)
            if path.suffix == ".fif":
                paths |= {path.with_stem(path.stem + number) for number in numbers}
            if path.suffix == ".vhdr":
                paths |= {path.with_suffix(".vmrk"), path.with_suffix(".eeg")}
        # Only the file system knows whether another spelling is the same file.
        return sorted(filter(os.path.lexists, paths))

    def check_paths(self, exports: Iterable[str] = ()) -> None:
        """Refuse results whose paths this system does not allow."""
        kinds = _kinds(exports)
        names = [self.path(kind).name for kind in kinds]
        if self.bids:
            names += [self.path(kind, "channels.tsv").name for kind in kinds]
        self.file_set.check_paths(names)

    def check_free(self, exports: Iterable[str] = (), own: Iterable[Path] = ()) -> None:
        """Refuse to replace files, other than the ``own`` ones of an earlier run."""
        present = self.files(exports)
        if others := set(present) - set(own):
            raise FileExistsError(
                f"{min(others)} exists. Use --overwrite to replace it, or another --out."
            )
        if self.folder.is_dir() and not present:
            check_distinct_anywhere([self.path("parameters")], beside=self.folder.iterdir())

    @property
    def file_set(self) -> FileSet:
        """The results as files that are replaced all at once."""
        return FileSet(self.folder, self.stem, self.path("parameters").name)


def _kinds(exports: Iterable[str]) -> list[str]:
    return [*_NAMES, *(kind for kind in _EXPORTS if kind.split("_")[-1] in exports)]


def check_distinct_anywhere(paths: Iterable[Path], beside: Iterable[Path] = ()) -> None:
    """Refuse results that would replace each other on Windows or macOS, or in a copy to there."""
    seen = {folded(str(path)): path for path in beside}
    for path in paths:
        other = seen.setdefault(folded(str(path)), path)
        if str(other) != str(path):
            raise FileExistsError(
                f"{path.name} and {other.name} would be one file on Windows and macOS, where "
                "letter case does not count. Rename one recording, or use another --out."
            )


def free_stem(folder: Path, title: str, ending: str) -> str:
    """Return a new stem for this ending that any file system takes, even one that ignores case."""
    # The folder in which it will be replaced has one character more.
    room = min(_LONGEST_STEM, spare_characters(folder / f"_99{ending}") - 1)
    base = re.sub(r"[^A-Za-z0-9-]+", "_", title).strip("_-")[:room] or "condition"
    taken = {path.name.casefold() for path in folder.iterdir()}
    stem, number = base, 1
    while f"{stem}{ending}".casefold() in taken:
        number += 1
        stem = f"{base}_{number}"
    return stem


def find_parameters(out: Path) -> list[Path]:
    """Return the parameters file of each recording whose results a folder contains."""
    folders = ("", "sub-*/eeg/", "sub-*/*/eeg/")
    found = (path for one in folders for path in out.glob(f"{one}*_parameters.json"))
    return sorted(path for path in found if not is_system_file(path))
