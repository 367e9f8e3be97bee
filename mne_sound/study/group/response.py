"""The response of a group to each condition."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np
from scipy import stats

from ..._algorithms.times import in_windows
from ..._algorithms.trends import bin_means
from ..._checks import warn
from ..._types import Array, PathName
from ...diagnostics import find_outlier_subjects
from ...head.stimulation_site import StimulationSite
from ...measures import find_peaks
from ..inputs.checksums import checksum
from ..inputs.destination import FOLDER, STUDY_FILE
from ..settings import Settings, read_parameters, read_settings
from .entries import Condition, Entry
from .pool import Pool, spelled_as_in
from .sites import give_sites

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONFIDENCE = 0.95
#: Subjects are compared over these times, in s, in means over this length.
_COMPARED, _COMPARED_STEP = (0.01, 0.4), 0.005
#: The early response is also compared alone, since the later one is larger and alike in all.
_EARLY_END = 0.08


@dataclass(frozen=True)
class GroupResponse:
    """The response of several subjects to one condition, as :func:`read_group` returns it.

    Attributes
    ----------
    average : mne.Evoked
        The grand average on the common channels, in their average reference.
    subjects : list of str
        The subjects' labels.
    n_trials : list of int
        The trials of each, over all runs.
    local : list of str
        The channels of the region of interest (ROI).
    traces : array, shape (n_subjects, n_times)
        Each subject's mean over ``local``, or over the ``roi`` of its own row, in volts.
    field_powers : array, shape (n_subjects, n_times)
        Each subject's GMFP, in volts.
    unlike : list of str
        The subjects that :func:`~mne_sound.find_outlier_subjects` finds. They stay in the average.
    site : StimulationSite
        Where the coil was, as stated or estimated.
    evokeds : list of mne.Evoked
        Each subject's average over all runs, on the channels and times of ``average``. Its
        ``comment`` is the subject, and its ``nave`` counts trials.

    Examples
    --------
    >>> from mne_sound.study import read_group
    >>> low, high = read_group("results")["task-m1: TMS"].interval()  # doctest: +SKIP
    """

    average: mne.Evoked
    subjects: list[str]
    n_trials: list[int]
    local: list[str]
    traces: Array
    field_powers: Array
    unlike: list[str]
    site: StimulationSite | None = None
    evokeds: list[mne.Evoked] = field(default_factory=list)

    def interval(self) -> Array:
        """Return the 95 % confidence interval of the mean trace, at each time by itself.

        Returns
        -------
        bounds : array, shape (2, n_times)
            The lower and the upper bound in volts, from Student's t over the subjects.
        """
        return _interval(self.traces)

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the subjects' traces and field powers, the grand average and its topographies.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure of the group's report.
        """
        from ... import viz

        return viz.shown(viz.draw_group, *drawing_arguments(self), show=show)


def drawing_arguments(response: GroupResponse) -> tuple[object, ...]:
    """Return what ``viz.draw_group`` takes."""
    peaks = {name: one.latency for name, one in find_peaks(response.average).items() if one}
    return response, response.interval(), _interval(response.field_powers), peaks


class Group:
    """The conditions of a study. It keeps one subject's average in memory at a time."""

    def __init__(self, out: Path, entries: Sequence[Entry]) -> None:
        self.out, self.entries = out, list(entries)
        self.pools: dict[Condition, Pool] = {}
        for entry in entries:
            for condition, evoked in entry.read(out):
                self.pools.setdefault(condition, Pool(out, condition)).add(entry, evoked)
        if not any(entry.sites for entry in entries):
            give_sites(self.pools)

    def responses(self) -> Iterator[tuple[Pool, GroupResponse]]:
        """Yield the response to each condition that several subjects have."""
        for pool in self.pools.values():
            if len(pool.entries) > 1 and not pool.obstacle():
                yield pool, _response(pool)


def _response(pool: Pool) -> GroupResponse:
    average = pool.grand_average()
    sites = {name: own[0].sites[pool.condition.event] for name, own in pool.entries.items()}
    subjects, counts, traces, powers, coarse = [], [], [], [], []
    for subject, data, n_trials in pool.subjects():
        subjects.append(subject)
        counts.append(int(n_trials))
        rows = [average.ch_names.index(one) for one in spelled_as_in(average, sites[subject].roi)]
        traces.append(data[rows].mean(axis=0) if rows else np.full(data.shape[1], np.nan))
        powers.append(data.std(axis=0))
        coarse.append(_in_bins(data, average))
    outliers: set[int] = set()
    for window in (None, (0.0, _EARLY_END - _COMPARED[0])):
        # Too few subjects, channels or samples cannot be compared.
        with suppress(ValueError):
            outliers.update(find_outlier_subjects(coarse, window=window))
    unlike = [subjects[index] for index in sorted(outliers)]
    # Only the study table can give subjects ROIs of their own.
    site = max(sites.values(), key=list(sites.values()).count)
    local = spelled_as_in(average, site.roi)
    return GroupResponse(
        average, subjects, counts, local, np.array(traces), np.array(powers), unlike, site
    )


def _in_bins(data: Array, like: mne.Evoked) -> mne.Evoked | None:
    """Return a response in so few samples that those of all subjects fit in memory."""
    step = max(round(_COMPARED_STEP * like.info["sfreq"]), 1)
    part = data[:, in_windows(like.times, [_COMPARED])]
    n_steps = part.shape[1] // step
    if not n_steps:
        return None
    means = bin_means(part[:, : n_steps * step], step)
    info = mne.create_info(like.ch_names, like.info["sfreq"] / step, "eeg")
    return mne.EvokedArray(means, info, verbose="error")


def _interval(values: Array) -> Array:
    n_subjects = len(values)
    error = values.std(axis=0, ddof=1) / np.sqrt(n_subjects)
    half = stats.t.ppf((1 + CONFIDENCE) / 2, n_subjects - 1) * error
    return values.mean(axis=0) + np.array([-half, half])


def read_group(folder: PathName) -> dict[str, GroupResponse]:
    """Read the group's response to each condition from the results of a study.

    It takes the results of any version of mne-sound, and warns if they mix versions.

    Parameters
    ----------
    folder : path-like
        The ``out`` of :func:`clean_files`, or the ``--out`` of ``mne-sound clean``.

    Returns
    -------
    responses : dict of GroupResponse
        One for each condition with at least two subjects, by names such as
        ``"ses-pre_site-lM1: TMS"``.

    Examples
    --------
    >>> from mne_sound.study import read_group
    >>> figure = read_group("results")["task-m1: TMS"].plot()  # doctest: +SKIP
    """
    responses = {}
    for pool, response in open_group(folder)[0].responses():
        evokeds = [pool.as_evoked(data, name, count) for name, data, count in pool.subjects()]
        responses[str(pool.condition)] = replace(response, evokeds=evokeds)
    return responses


def open_group(folder: PathName) -> tuple[Group, Settings]:
    """Return the group that was last made in a folder, and its settings."""
    out = Path(folder).expanduser()
    path = out / FOLDER / STUDY_FILE
    if not path.is_file():
        raise FileNotFoundError(
            f"{out} contains no {FOLDER}/{STUDY_FILE}. Give the folder of a study's results."
        )
    record, settings = read_parameters(path)["record"], read_settings(path)
    # A release's entries do not say whether their ROI was given.
    usual = {"has_roi": bool(settings.roi)}
    entries = [Entry.from_json(usual | one) for one in record["recordings"]]
    for name, known in (item for one in entries for item in one.averages.items()):
        if not (out / name).is_file() or checksum(out / name) != known:
            raise ValueError(
                f"{out / name} has changed since the group was made. Run: mne-sound group {out}"
            )
    for text in record.get("warnings", []):
        warn(text)
    return Group(out, entries), settings
