"""How much memory a job needs, and refusing it before the system kills the process.

``memory_for`` bounds the need by the files' sizes alone, to share a machine among workers.
``bytes_needed`` estimates it closely once the trials are known, to refuse what cannot fit.
"""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

import mne
import numpy as np
import psutil

from ..._algorithms.threads import count_threads
from ..._checks import one_line
from ..._containers.datasets import open_dataset
from ..._containers.events import annotated_spans, is_break
from ..._containers.stimulation import Stimulation
from ..._types import Instance
from ...assessment.shared_steps import MOST_KEPT
from ...recordings.parts import count_samples
from ...recordings.recording import Recording
from ..messages import collected_warnings
from ..settings import Settings
from .jobs import Job

#: The environment variable that gives the free memory in GB, in place of the system's word.
LIMIT_VARIABLE = "MNE_SOUND_MEMORY"
#: A worker with its libraries and a report's figures, in bytes.
_WORKER = 500e6
#: A generous bound on what is held at once for each sample: three copies as float64, and five
#: for trials, which cannot be cut from the file again.
_BYTES_A_SAMPLE, _BYTES_IN_TRIALS = 24, 40
_MAY_HAVE_TRIALS = ("epo.fif", "epo.fif.gz", ".set")
_OWN_GROUPS = Path("/proc/self/cgroup")
#: For control groups of each version: the folder, and the file with the limit.
_CONTROL_GROUPS = {
    "": ("/sys/fs/cgroup", "memory.max"),
    "memory": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
}
#: Addresses that libraries and further threads take without filling them, in bytes.
_RESERVED, _RESERVED_A_THREAD = 100e6, 110e6
_DOUBLE = 8.0
#: The rate at which the recipes do most of their work, in Hz.
_LOW_RATE = 1000.0
#: The decay model takes so many bytes for each pair of channels.
_BYTES_A_PAIR = 6600
#: Averages and the threads' blocks take as much as so many trials.
_WORKING_TRIALS = 9
#: While MNE loads a file of trials, it has so many copies of them.
_COPIES_IN_LOADING = 2
#: Markers can promise more than the trials that come of them, so only this share counts.
_SURE_SHARE = 0.7
#: A trial's usual reach to each side, and the least time between two trials' pulses, in s.
_USUAL_REACH, _LEAST_INTERVAL = 1.0, 0.25


def memory_for(job: Job) -> float:
    """Return an estimate of the most bytes that a worker holds for a job."""
    try:
        return _WORKER + sum(_bytes_for(one.path) for one in job.members)
    # The job will fail on the same file, and say why.
    except OSError:
        return _WORKER


def _bytes_for(path: Path) -> int:
    has_trials = path.name.lower().endswith(_MAY_HAVE_TRIALS)
    return count_samples(path) * (_BYTES_IN_TRIALS if has_trials else _BYTES_A_SAMPLE)


def free_memory() -> float:
    """Return the bytes that workers may take."""
    return _within_limits(psutil.virtual_memory().available)


def reachable_memory() -> float:
    """Return the bytes that this process can still take before it is killed, swap included."""
    own, machine = psutil.Process().memory_info().rss, psutil.virtual_memory()
    # macOS compresses memory and adds swap as it needs, so what is free there says little.
    physical = machine.total - own if sys.platform == "darwin" else machine.available
    return _within_limits(min([physical + _free_swap(), *_room_in_process()]))


def _within_limits(free: float) -> float:
    """Return the user's figure, or else no more than a container or cluster job has left."""
    given = os.environ.get(LIMIT_VARIABLE, "").strip()
    if not given:
        own = psutil.Process().memory_info().rss
        return min([free, *(limit - own for limit in _limits())])
    with suppress(ValueError):
        if float(given) > 0:
            return 1e9 * float(given)
    raise ValueError(f"{LIMIT_VARIABLE}={given} is not valid. Give a number of GB, such as 16.")


def _room_in_process() -> list[float]:
    """Return what ``ulimit -v`` and ``ulimit -d`` leave. Each worker has as much for itself."""
    # Windows has no such limits, and macOS does not enforce them.
    if not hasattr(psutil, "RLIMIT_AS"):
        return []
    process = psutil.Process()
    used = process.memory_info()
    taken = {psutil.RLIMIT_AS: used.vms, psutil.RLIMIT_DATA: used.data}
    limits = {kind: process.rlimit(kind)[0] for kind in taken}
    reserved = _RESERVED + _RESERVED_A_THREAD * (count_threads() - 1)
    return [
        limit - taken[kind] - reserved
        for kind, limit in limits.items()
        if limit != psutil.RLIM_INFINITY
    ]


def _free_swap() -> float:
    with warnings.catch_warnings(action="ignore"), suppress(OSError, RuntimeError):
        return psutil.swap_memory().free
    return 0.0


def _limits() -> list[int]:
    """Return the limits of this process's control groups, and of those above them."""
    if not _OWN_GROUPS.exists():
        return []
    limits = []
    for line in _OWN_GROUPS.read_text().splitlines():
        _, controller, group = line.split(":", 2)
        if controller in _CONTROL_GROUPS:
            root, name = _CONTROL_GROUPS[controller]
            inside = Path(group.lstrip("/"))
            for folder in (inside, *inside.parents):
                with suppress(OSError, ValueError):
                    limits.append(int(Path(root, folder, name).read_text()))
    return limits


class Use(Enum):
    """How many doubles are held at once for each sample at the low rate.

    The first number applies while the samples as recorded are there too, and the second afterwards.
    """

    CONTINUOUS = (0.0, 0.0)
    CHECKED = (1.0, 0.0)
    CLEANED = (1.0, 2.6)
    ASSESSED = (1.1, 4.3)
    COMPARED = (1.0, 5.0)

    @classmethod
    def of(cls, settings: Settings) -> "Use":
        """Tell what cleaning with these settings does with the samples."""
        if settings.continuous:
            return cls.CONTINUOUS
        return cls.ASSESSED if settings.assesses else cls.CLEANED


@dataclass(frozen=True)
class Load:
    """The samples that a recording brings into memory."""

    n_trials: int
    n_channels: int
    n_samples: int
    sfreq: float
    #: How many copies of them are in memory at once.
    n_copies: int = 1
    #: For a file of trials, the samples in each before they are shortened: they load whole.
    n_stored: int = 0

    @classmethod
    def of(cls, recording: Recording, *, n_copies: int = 1) -> "Load":
        """Measure a recording whose trials are found."""
        (n_trials, n_samples), info = recording.shape, recording.info
        n_stored = 0 if recording.is_raw else recording.n_stored_samples
        return cls(n_trials, info["nchan"], n_samples, info["sfreq"], n_copies, n_stored)

    def size(self, n_samples: float) -> float:
        """Return the bytes of all trials, with so many samples in each."""
        return _DOUBLE * self.n_trials * self.n_channels * n_samples

    @property
    def n_bytes(self) -> float:
        """The size of all copies at the recorded rate."""
        return self.n_copies * self.size(self.n_samples)

    @property
    def working(self) -> float:
        """The bytes that the steps take beside the trials."""
        one_trial = _DOUBLE * self.n_channels * self.n_samples
        return _BYTES_A_PAIR * self.n_channels**2 + _WORKING_TRIALS * one_trial


def bytes_needed(loads: Sequence[Load], use: Use) -> float:
    """Return about the most that the work adds to the process's memory."""
    recorded = sum(one.n_bytes for one in loads)
    if use is Use.CONTINUOUS:
        return recorded
    loading = max(
        recorded - one.n_bytes + _COPIES_IN_LOADING * one.size(one.n_stored) for one in loads
    )
    if use is not Use.COMPARED:
        return max(loading, _peak_of_cleaning(loads, use))
    # All trials stay as they are, and the recipes work on copies of one recording at a time.
    copies = max(MOST_KEPT * one.n_bytes + _peak_of_cleaning([one], use) for one in loads)
    return max(loading, recorded + copies)


def _peak_of_cleaning(loads: Sequence[Load], use: Use) -> float:
    recorded = sum(one.n_bytes for one in loads)
    low = sum(one.size(one.n_samples * min(_LOW_RATE / one.sfreq, 1.0)) for one in loads)
    beside, afterwards = use.value
    return max(recorded + beside * low, afterwards * low) + max(one.working for one in loads)


def check_memory(loads: Sequence[Load], use: Use, sure_share: float = 1.0) -> None:
    """Refuse the work if even the sure share of its need is too much, and say what needs less."""
    needed, free = bytes_needed(loads, use), reachable_memory()
    if sure_share * needed <= free:
        return
    first, n_trials = loads[0], sum(one.n_trials for one in loads)
    seconds = (first.n_stored or first.n_samples) / first.sfreq
    what, less = f"{n_trials} trials of {seconds:.3g} s", _for_trials(use, loads)
    if use is Use.CONTINUOUS:
        what, less = f"{seconds:.0f} s", "Cut the recording into parts, or clean its trials"
    raise ValueError(
        f"Not enough memory: {what} with {first.n_channels} channels at {first.sfreq:g} Hz need "
        f"about {needed / 1e9:.3g} GB, and {max(free, 0) / 1e9:.3g} GB are free. {less}. If more "
        f"is free than that, set {LIMIT_VARIABLE} to the number of GB."
    )


def explain(error: Exception) -> str:
    """Return an error as one line, with the way out if memory ran out despite the estimate."""
    if not isinstance(error, MemoryError):
        return one_line(error)
    return (
        "Not enough memory. Shorten the trials with --tmin and --tmax, choose fewer with --event, "
        "raise any limit such as ulimit -v, or use a larger machine."
    )


def _for_trials(use: Use, loads: Sequence[Load]) -> str:
    is_stored = any(one.n_stored for one in loads)
    shorten = "Save shorter trials" if is_stored else "Shorten the trials with --tmin and --tmax"
    ways = [shorten, "choose fewer with --event"]
    if len(loads) > 1:
        ways.append("give fewer recordings at once")
    if use is Use.ASSESSED:
        ways.append("give --no-report")
    return f"{', '.join(ways)}, or use a larger machine"


def check_before_loading(job: Job, use: Use | None = None) -> None:
    """Refuse what surely cannot fit. All else is judged once its trials are found."""
    if memory_for(job) <= reachable_memory():
        return
    loads = []
    for member in job.members:
        # Whatever else is wrong with the file, opening it will tell.
        with suppress(Exception), collected_warnings():
            loads += _least_load(member.read(), member.settings)
    if loads:
        check_memory(loads, use or Use.of(job.members[0].settings), _SURE_SHARE)


def _least_load(inst: Instance, settings: Settings) -> list[Load]:
    dataset = open_dataset(inst)
    n_channels, sfreq = inst.info["nchan"], dataset.sfreq
    if settings.continuous:
        return [Load(1, n_channels, dataset.n_samples, sfreq)]
    if not isinstance(inst, mne.io.BaseRaw):
        start, stop = settings.tmin or dataset.span[0], settings.tmax or dataset.span[1]
        n_samples = min(round((stop - start) * sfreq), dataset.n_samples)
        load = Load(len(inst.events), n_channels, n_samples, sfreq, n_stored=dataset.n_samples)
        return [] if settings.event else [load]
    stimulation = Stimulation.of(dataset)
    kinds = [
        np.unique(spans[:, 0])
        for name, spans in annotated_spans(inst).items()
        if not is_break(name) and (name in settings.event or not settings.event)
    ]
    pulses = max(filter(stimulation.is_stimulated, kinds), key=len)
    firsts = pulses[np.diff(pulses, prepend=-np.inf) / sfreq > _LEAST_INTERVAL]
    reach = min(_USUAL_REACH, np.quantile(np.diff(firsts), 0.1) / sfreq / 2)
    start, stop = (round(at * sfreq) for at in (settings.tmin or -reach, settings.tmax or reach))
    n_trials = sum(dataset.usable(slice(at + start, at + stop)).all() for at in firsts)
    return [Load(int(n_trials), n_channels, stop - start, sfreq)]
