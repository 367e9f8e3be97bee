"""Everything that decides how a file is cleaned, and its JSON form."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import check_option, check_positive, enumerated, listing
from .._files import existing_path, read_text, write_json
from .._types import Pair, PathName
from ..head.stimulation_site import check_site
from ..measures.meps import MAX_BACKGROUND, check_voltage
from ..measures.peaks import checked_peaks
from ..pipelines.recipes import RECIPES
from ..recordings.options import ReadingOptions, as_names, as_numbers, channels_or_files
from ..recordings.recording import Recording

FORMAT = "mne-sound parameters"
FORMAT_VERSION = 1
EXPORTS = ("eeglab", "brainvision")
_FLAGS = ("continuous", "together", "across_sessions", "assess", "report")
#: The settings that mean nothing for a continuous recording.
_OF_TRIALS = ("pipeline", "event", "tmin", "tmax", "line_freq", "sham", "roi", "peaks", "drop")
#: These change what is measured in the cleaned data, and not those data.
MEASURING = ("site", "roi", "peaks", "max_background")
_RECORD_KEYS = ("format", "format_version", "input", "record")
#: A record with this key numbers all trials from 0. In one without it, ``_DROP`` skips the trials
#: that are left out, and is read as ``DROP_AMONG_KEPT`` until the recording shows which they are.
_COUNTS_FROM = "trials_count_from"
_DROP, DROP_AMONG_KEPT = "bad_epochs__drop", "bad_epochs__drop_among_kept"


@dataclass(frozen=True)
class Settings:
    """How :func:`clean_files` and ``mne-sound clean`` treat each file.

    Parameters
    ----------
    pipeline : str or None
        A recipe of :func:`~mne_sound.pipelines.make_tms_pipeline`. None means
        ``"default"`` for a raw recording and for data that contain the pulse, and else SOUND with
        SSP-SIR.
    event : list of str
        The annotations or trigger codes of the conditions; by default they are found.
    tmin, tmax : float or None
        The span of a trial in s; by default ±1 s, or less if pulses come faster.
    bads : list of str
        Channels to mark bad, in any letter case.
    line_freq : float or None
        The line-noise frequency in Hz; by default it is found.
    montage : str or None
        A built-in montage or a file of electrode positions.
    forward : str or None
        A ``-fwd.fif`` or ``.mat`` file; by default the sphere is used.
    continuous : bool
        Whether to run SOUND over a whole recording, in place of cutting trials.
    overrides : dict
        Parameters of single steps, as ``{"muscle__n_components": 4}``.
    reference : str or None
        The electrode that the recording was referred to, flat or not saved.
    eog, emg, ecg : list of str
        Channels of these types, beside those with a usual name.
    unit : "V", "mV", "uV", "nV", float or None
        What the numbers are as MNE reads them, or the factor that makes them volts.
    time_zero : "auto", "trigger" or "signal"
        Whether to use triggers and signal together, the triggers as they are, or every
        spike in the signal.
    together : bool
        Whether to clean a subject's recordings of one session and site with one filter.
    sham : str or None
        The event or the task of a sham, whose response :class:`~mne_sound.ShamCleaner` removes.
    roi : list of str
        The channels of the region of interest (ROI), over which the local measures are taken.
        By default they follow from the site.
    export : list of str
        Further formats for the cleaned data: ``"eeglab"`` and ``"brainvision"``.
    assess : bool
        Whether to :func:`~mne_sound.assess` each TEP, which fits the pipeline twice more.
    report : bool
        If False, a recording gets neither a report nor an assessment, which is fastest.
    site : str, dict or None
        :doc:`Where the coil was </sites>`, or that for each event. By default it is estimated.
    peaks : dict
        Periods in s, over the usual ones or beside them, as ``{"N45": (0.04, 0.055)}``.
    across_sessions : bool
        Whether to clean a subject's recordings at one site with one filter, in all sessions.
    keep_channels : list of str
        Channels to keep, although the file marks them as bad or a step finds them so.
    drop, keep_trials : list of int
        The numbers of the trials to leave out, and to keep although a step finds them bad.
    components : list of int, dict or None
        The ICA components to remove in place of those that the rules choose. For a recipe with
        several ICAs, a list for each step's name.
    max_background : float
        The largest RMS of the EMG before the pulse at which a trial's MEP counts, in V.

    Examples
    --------
    >>> from mne_sound.study import Settings
    >>> Settings(event="TMS", bads=["T7"]).event
    ('TMS',)
    """

    pipeline: str | None = None
    event: Sequence[str] = ()
    tmin: float | None = None
    tmax: float | None = None
    bads: Sequence[str] = ()
    line_freq: float | None = None
    montage: str | None = None
    forward: str | None = None
    continuous: bool = False
    overrides: Mapping[str, Any] = field(default_factory=dict)
    reference: str | None = None
    eog: Sequence[str] = ()
    emg: Sequence[str] = ()
    ecg: Sequence[str] = ()
    unit: str | float | None = None
    time_zero: str = "auto"
    together: bool = False
    sham: str | None = None
    roi: Sequence[str] = ()
    export: Sequence[str] = ()
    assess: bool = True
    report: bool = True
    site: str | Mapping[str, str] | None = None
    peaks: Mapping[str, Pair] = field(default_factory=dict)
    across_sessions: bool = False
    keep_channels: Sequence[str] = ()
    drop: Sequence[int] = ()
    keep_trials: Sequence[int] = ()
    components: Sequence[int] | Mapping[str, Sequence[int]] | None = None
    max_background: float = MAX_BACKGROUND

    def __post_init__(self) -> None:
        for name, value in vars(self.for_reading()).items():
            object.__setattr__(self, name, value)
        if isinstance(self.pipeline, str):
            object.__setattr__(self, "pipeline", self.pipeline.strip().lower())
        formats = ",".join(as_names("export", self.export)).lower().replace(",", " ").split()
        object.__setattr__(self, "export", tuple(sorted(set(formats))))
        object.__setattr__(self, "roi", channels_or_files("roi", self.roi))
        object.__setattr__(self, "peaks", checked_peaks(self.peaks))
        object.__setattr__(self, "keep_trials", as_numbers("keep_trials", self.keep_trials))
        object.__setattr__(self, "components", _as_components(self.components))
        self._check()

    @property
    def assesses(self) -> bool:
        """Whether each TEP is assessed."""
        return self.assess and self.report

    def for_reading(self) -> ReadingOptions:
        """Return the part of the settings that turns a file into trials."""
        return ReadingOptions(
            **{one.name: getattr(self, one.name) for one in fields(ReadingOptions)}
        )

    def as_json(self) -> dict[str, Any]:
        """Return the settings as JSON data."""
        return json.loads(json.dumps(asdict(self)))

    def _check(self) -> None:
        if self.pipeline is not None:
            check_option("pipeline", self.pipeline, RECIPES)
        check_positive("line_freq", self.line_freq, also=[None])
        check_voltage("max_background", self.max_background)
        for name in self.export:
            check_option("export", name, EXPORTS)
        check_site(self.site)
        are_flags = all(isinstance(getattr(self, name), bool) for name in _FLAGS)
        if not (are_flags and isinstance(self.overrides, Mapping)):
            raise ValueError(
                f"{enumerated(_FLAGS)} must be true or false, and overrides must map names to "
                "values."
            )
        if both := sorted(set(self.drop) & set(self.keep_trials)):
            raise ValueError(f"drop and keep_trials both name {listing(both)}. Choose one.")
        unused = [name for name in _OF_TRIALS if getattr(self, name)]
        if self.time_zero != "auto":
            unused.append("time_zero")
        if self.continuous and unused:
            raise ValueError(
                f"continuous runs SOUND alone and cuts no trials, so {listing(unused)} would "
                "have no effect. Leave out one or the other."
            )


def _as_components(value: Any) -> tuple[int, ...] | dict[str, tuple[int, ...]] | None:
    if isinstance(value, Mapping):
        return {str(step): as_numbers("components", own) for step, own in value.items()}
    return None if value is None else as_numbers("components", value)


def read_settings(fname: PathName) -> Settings:
    """Read the settings from a ``_parameters.json``, or from a JSON of settings alone.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    settings : Settings
        What repeats the cleaning.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from mne_sound.study import read_settings
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "study.json")
    ...     _ = path.write_text('{"pipeline": "mutanen", "line_freq": 60}')
    ...     read_settings(path).line_freq
    60
    """
    content = read_parameters(fname)
    given = content.pop("settings", {})
    if not isinstance(given, dict):
        raise ValueError(f"The settings in {fname} are not a JSON object. Give names with values.")
    given = _lower_keys(given) | {
        name: value for name, value in content.items() if name not in _RECORD_KEYS
    }
    known = [one.name for one in fields(Settings)]
    unknown = [name for name in given if name not in known]
    if unknown:
        raise ValueError(
            f"Unknown settings in {fname}: {listing(unknown)}. Known are {listing(known)}."
        )
    return as_recorded(Settings(**given), content.get("record"))


def as_recorded(settings: Settings, record: Any) -> Settings:
    """Return the settings that now do what these did in the version that wrote the record."""
    if not (isinstance(record, dict) and record):
        return settings
    overrides = dict(settings.overrides)
    if settings.sham and "sham_removal" not in record:
        overrides.setdefault("sham__method", "beamformer")
    if overrides.get(_DROP) and _COUNTS_FROM not in record and not _kept_all(settings, record):
        overrides[DROP_AMONG_KEPT] = overrides.pop(_DROP)
    return replace(settings, overrides=overrides)


def _kept_all(settings: Settings, record: dict[str, Any]) -> bool:
    """Tell whether a record shows that every trial reached the pipeline."""
    is_alone = len(record.get("cleaned_together", ())) == 1
    return is_alone and not settings.event and record.get("account", {}).get("left_out") == []


def with_trial_numbers(settings: Settings, recordings: Iterable[Recording]) -> Settings:
    """Turn indices among the trials that are kept, as earlier records have them, into numbers."""
    overrides = dict(settings.overrides)
    indices = overrides.pop(DROP_AMONG_KEPT, None)
    if indices is not None and _DROP not in overrides:
        found = [_numbers_at(indices, one.numbers) for one in recordings if one.numbers]
        if any(numbers != found[0] for numbers in found):
            raise ValueError(
                f"The configuration counts {_DROP}={indices} without the trials that are left "
                f"out, which gives the numbers {listing(found)} in the recordings of one session. "
                f"One list cannot drop these. Set {_DROP} anew, or mark the trials as BAD."
            )
        overrides[_DROP] = found[0] if found else indices
    return replace(settings, overrides=overrides)


def _numbers_at(indices: Any, numbers: list[int]) -> list[int]:
    try:
        return np.array(numbers)[np.ravel(indices)].tolist()
    except IndexError:
        raise ValueError(
            f"The configuration's {_DROP}={indices} does not fit the {len(numbers)} trials that "
            f"are kept. Set {_DROP} anew."
        ) from None


def read_parameters(fname: PathName) -> dict[str, Any]:
    """Return the content of a parameters file, after checking its version."""
    path = existing_path(fname, "configuration")
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{path} is not valid JSON: {error.msg} in line {error.lineno}. Correct that line."
        ) from None
    if not isinstance(content, dict) or content.get("format", FORMAT) != FORMAT:
        raise ValueError(f"{path} does not contain mne-sound's settings. Give a _parameters.json.")
    content = _lower_keys(content)
    version = content.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version!r}, newer than this mne-sound reads. Upgrade "
            "mne-sound."
        )
    return content


def write_parameters(
    path: Path, origin: dict[str, Any], settings: Settings, record: dict[str, Any]
) -> dict[str, Any]:
    """Write a parameters file, and return its content."""
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "input": origin,
        "settings": settings.as_json(),
        "record": record | {_COUNTS_FROM: 0},
    }
    write_json(path, content)
    return content


def _lower_keys(content: dict[str, Any]) -> dict[str, Any]:
    return {name.strip().lower().replace("-", "_"): value for name, value in content.items()}
