"""Whether earlier results are still valid, and what ``--config`` needs to repeat a run."""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..._checks import listing
from ..._portable import is_system_file
from ..._types import PathName
from ..inputs.bids import is_bids_root
from ..inputs.checksums import checksum, code_checksum, made_by, table_of
from ..inputs.destination import Destination, find_parameters
from ..inputs.entities import labels_of
from ..inputs.members import Member, row_from_json
from ..inputs.table.row import Row
from ..settings import (
    DROP_AMONG_KEPT,
    FORMAT,
    FORMAT_VERSION,
    MEASURING,
    Settings,
    as_recorded,
    read_parameters,
    read_settings,
)
from .corrections import as_cleaned, recorded_settings

_MOST_NAMES = 4
_TRIAL_NUMBERS = (
    " (trial numbers did not count the left-out trials then, and do now; --config with the "
    "parameters file drops the same trials)"
)
_UNKNOWN = "have a parameters file that this mne-sound does not know"


@dataclass(frozen=True)
class EarlierRun:
    """What a destination contains and, once that is checked, whether it is still valid."""

    place: Destination
    #: The content of its parameters file; empty if there is none that can be read.
    content: dict[str, Any] = field(default_factory=dict)
    #: Whether there are whole results of these inputs and settings, from any version of the code.
    is_valid: bool = False
    #: Why the results must be made again.
    changes: str = ""
    #: Why only ``--overwrite`` may replace them: they are right for what was asked then.
    objection: str = ""

    @classmethod
    def at(cls, place: Destination) -> "EarlierRun":
        """Read what the parameters file at ``place`` tells."""
        path = place.path("parameters")
        if not path.is_file():
            return cls(place)
        try:
            content = json.loads(path.read_text(encoding="utf-8-sig"))
        except ValueError:
            return cls(place, changes=f"{path.name} is damaged")
        is_known = (
            isinstance(content, dict)
            and (content.get("format"), content.get("format_version")) == (FORMAT, FORMAT_VERSION)
            and all(isinstance(content.get(key), dict) for key in ("input", "settings", "record"))
        )
        return cls(place, content) if is_known else cls(place, objection=_UNKNOWN)

    def compared_with(self, origin: dict[str, Any], member: Member) -> "EarlierRun":
        """Compare with the inputs and settings of now, and with the results on disk."""
        if not self.content:
            return self
        try:
            edits = _edits(self.content, member)
            if objection := _objection(self.content, origin, member, edits):
                return replace(self, objection=objection)
            # The group measures anew, and another version's results are not made again for that.
            told = [
                text for name, text in edits.items() if not (self.other_code and name in MEASURING)
            ]
            changes = "; ".join(
                [*told, *_changes(self.place, self.content, origin, member.settings)]
            )
        except (KeyError, TypeError, ValueError):
            return replace(self, objection=_UNKNOWN)
        return replace(self, is_valid=not changes, changes=changes)

    @property
    def other_code(self) -> str:
        """The mne-sound that made the results; empty if it is this one, or there are none."""
        record = self.content.get("record")
        return made_by(record) if record and record.get("code_checksum") != code_checksum() else ""

    @property
    def why_kept(self) -> str:
        """What the user should know of valid results that are skipped."""
        if not self.other_code:
            return ""
        return f"Its results are from {self.other_code}, and are kept. --overwrite cleans it again."

    @property
    def why_again(self) -> str:
        """Why results that were there are made again."""
        if self.is_valid:
            return "it shares its filter with a recording that had to be cleaned"
        return self.changes

    def files(self) -> list[Path]:
        """Return the files that the earlier run wrote, or may have written."""
        named = self.content.get("record", {}).get("checksums", {})
        # The file is the user's to edit, and must not reach anything but results.
        start = os.path.commonprefix([self.place.path(kind).name for kind in ("emg", "report")])
        own = [name for name in named if name.startswith(start) and Path(name).name == name]
        return [*self.place.files(), *(self.place.folder / name for name in own)]

    def check_replaceable(self, settings: Settings) -> None:
        """Refuse to replace what is not known to be out of date, or this code cannot make again."""
        objection = self.objection
        if self.other_code and not objection:
            objection = (
                f"are from {self.other_code}, and would be replaced by this version's "
                f"({self.why_again})"
            )
        if objection:
            raise FileExistsError(
                f"The results of {self.place.stem} in {self.place.folder} {objection}. Use "
                "--overwrite to replace them, or another --out."
            )
        if self.content:
            self.place.check_free(settings.export, own=self.files())
        elif not self.changes:
            self.place.check_free(settings.export)


def _edits(content: dict[str, Any], member: Member) -> dict[str, str]:
    """Say how each setting has changed that needs no ``--overwrite``: the row's, and a new site."""
    cleaned = as_cleaned(member, content)
    then, now = cleaned.settings.as_json(), member.settings.as_json()
    names = [*member.row.settings, *(["site"] if then["site"] is None else []), *cleaned.covered]
    return {
        name: f"{name} was {_spelled(then[name])}, and is {_spelled(now[name])}"
        for name in names
        if then[name] != now[name]
    }


def _spelled(value: Any) -> str:
    return "empty" if value in (None, []) else json.dumps(value, ensure_ascii=False)


def _objection(
    content: dict[str, Any], origin: dict[str, Any], member: Member, edited: Iterable[str]
) -> str:
    settings = member.settings
    now = settings.as_json()
    then = recorded_settings(content).as_json() | {name: now[name] for name in edited}
    if set(then["export"]) <= set(now["export"]):
        then["export"] = now["export"]
    # A report or an assessment changes no data, so results without one may simply gain it.
    then["assess"] = now["assess"] or bool(content["record"].get("assessment"))
    then["report"] = now["report"]
    if not settings.report:
        then["assess"] = now["assess"]
    others = [f"{name}={json.dumps(then[name])}" for name in now if then[name] != now[name]]
    if others:
        why = _TRIAL_NUMBERS if DROP_AMONG_KEPT in then["overrides"] else ""
        return f"were made with other settings, namely {listing(others, _MOST_NAMES)}{why}"
    earlier = content["input"]
    is_same_place = any(earlier.get(key, 0) == origin.get(key) for key in ("path", "bids_root"))
    if earlier.get("checksums") == origin["checksums"]:
        return ""
    # A row may be given another file.
    if not is_same_place and not _is_from_the_same_table(earlier, member):
        return f"come from another recording ({earlier.get('path', 'a simulation')})"
    unchosen = [
        Path(name).name
        for name in earlier.get("recordings", [])
        if name not in origin["recordings"] and Path(earlier.get("bids_root", ""), name).exists()
    ]
    # A table says which recordings there are, so none is omitted by mistake.
    if unchosen and len(earlier["recordings"]) > 1 and member.row.table is None:
        return f"were cleaned together with {listing(unchosen, _MOST_NAMES)}, which this run omits"
    return ""


def _is_from_the_same_table(earlier: dict[str, Any], member: Member) -> bool:
    then, now = table_of(earlier, member.place.folder), member.row.table
    return then is not None and now is not None and then.resolve() == now.resolve()


def _changes(
    place: Destination, content: dict[str, Any], origin: dict[str, Any], settings: Settings
) -> list[str]:
    changes = []
    formats = sorted(set(settings.export) - set(content["settings"].get("export", ())))
    if formats:
        changes.append(f"the export to {listing(formats)} is new")
    earlier = Settings(**content["settings"])
    if settings.report and not earlier.report:
        changes.append("the report is new")
    elif settings.assesses and not earlier.assesses:
        changes.append("the assessment is new")
    shams = [one.get("sham_recordings") for one in (content["input"], origin)]
    if None not in shams and shams[0] != shams[1]:
        changes.append("another recording is the sham")
    names = _changed_inputs(content["input"], origin) | _changed_results(place, content["record"])
    return changes + [
        f"{state}: {listing(own, _MOST_NAMES)}" for state, own in names.items() if own
    ]


def _changed_inputs(earlier: dict[str, Any], origin: dict[str, Any]) -> dict[str, list[str]]:
    # The first version recorded only the size and the date of one file.
    if "checksums" not in earlier:
        is_same = all(earlier[key] == origin[key] for key in ("bytes", "modified"))
        return {"changed in size or date": [] if is_same else [Path(origin["path"]).name]}
    then, now = _without_system_files(earlier["checksums"]), origin["checksums"]
    return {
        "changed": [name for name in now if name in then and then[name] != now[name]],
        "new": [name for name in now if name not in then],
        "no longer read": [name for name in then if name not in now],
    }


def _without_system_files(checksums: dict[str, str]) -> dict[str, str]:
    return {name: one for name, one in checksums.items() if not is_system_file(Path(name))}


def _changed_results(place: Destination, record: dict[str, Any]) -> dict[str, list[str]]:
    written = _without_system_files(record.get("checksums", {}))
    names = list(written) or [place.path(kind).name for kind in record["files"]]
    present = [name for name in written if (place.folder / name).is_file()]
    return {
        "missing": [name for name in names if not (place.folder / name).is_file()],
        "not as written": [one for one in present if checksum(place.folder / one) != written[one]],
    }


@dataclass(frozen=True)
class RecordedRun:
    """The inputs of a ``_parameters.json`` or a ``study.json``."""

    #: The files, or a BIDS root and the paths of the recordings in it.
    files: list[Path]
    names: list[str]
    record: dict[str, Any]
    #: Each recording's labels and own settings; none in the file of a release.
    rows: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def read(cls, config: PathName) -> "RecordedRun":
        """Read a parameters file of any release."""
        content = read_parameters(config)
        origin, record = content.get("input", {}), content.get("record", {})
        rows = origin.get("rows", [])
        if "bids_root" in origin:
            return cls([Path(origin["bids_root"])], origin["recordings"], record, rows)
        paths = [Path(one) for one in origin.get("recordings") or [origin.get("path")] if one]
        # The first release told a run on a BIDS root only by the names of its results.
        is_bids = "recordings" not in origin and str(config).endswith("_desc-clean_parameters.json")
        if paths and is_bids:
            for root in paths[0].parents[2:4]:
                if is_bids_root(root):
                    return cls([root], [paths[0].relative_to(root).as_posix()], record)
        # A release's study.json of mne-sound group names no input, but the results beside it do.
        if not paths and "recordings" in record:
            return cls._of_group(Path(config).absolute().parents[1], content)
        return cls(paths, [], record, rows)

    @classmethod
    def _of_group(cls, out: Path, content: dict[str, Any]) -> "RecordedRun":
        shared = as_recorded(Settings(**content["settings"]), content["record"])
        stems = [entry["stem"] for entry in content["record"]["recordings"]]
        places = [Destination.of_parameters(one, one.parent != out) for one in find_parameters(out)]
        members = [recorded_member(one) for one in places if one.stem in stems]
        rows = [one.as_json(shared) for one in members]
        return cls([one.path for one in members], [], content["record"], rows)

    @property
    def recordings(self) -> list[Path]:
        """The files of the recordings."""
        return [self.files[0] / name for name in self.names] or self.files

    def differences(self, records: Iterable[dict[str, Any]]) -> list[str]:
        """Say why the results with these records may differ from the recorded ones."""
        texts = []
        if self.record.get("code_checksum") != code_checksum():
            texts.append(
                "Another mne-sound wrote the configuration. Its settings are repeated, but the "
                "recipe's steps may have changed, and the results with them."
            )
        known = self.record.get("input_checksums", [self.record.get("input_checksum")])
        is_new = (one.get("input_checksum") not in known for one in records if one)
        if any(known) and any(is_new):
            texts.append("Some inputs have changed since the configuration was written.")
        return texts


def recorded_member(place: Destination) -> Member:
    """Return the recording whose results lie at a place, as it was cleaned."""
    parameters = place.path("parameters")
    content, settings = read_parameters(parameters), read_settings(parameters)
    if "path" not in content.get("input", {}):
        raise ValueError("It was not cleaned from a file.")
    own = [one for one in content["input"].get("rows", []) if one["name"] == place.stem]
    row = row_from_json(own[0]) if own else Row(Path(content["input"]["path"]))
    labels = content["record"].get("labels") or labels_of(place.stem)
    return Member(row.path, place, settings, row, labels)
