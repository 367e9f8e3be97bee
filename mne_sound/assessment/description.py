"""A paragraph for a paper's methods, from the steps as they ran."""

from typing import TYPE_CHECKING

import mne
import numpy as np

from .._algorithms.artifacts import in_windows
from .._checks import counted, listing
from .._version import __version__
from .curves import good_eeg
from .findings import in_milliseconds
from .step_sentences import ALL_NAMES, sentence_for

if TYPE_CHECKING:
    from .result import Assessment

#: The periods for which the recovery is given, in s.
RECOVERY_WINDOWS = ((0.015, 0.06), (0.06, 0.3))
_ROUNDING = 1e-5


def describe(assessment: "Assessment") -> str:
    """Return the paragraph."""
    run = assessment._basis.run
    sentences = [
        _opening(assessment),
        *map(sentence_for, run.stages),
        *run.remarks,
        *_closing(assessment),
    ]
    return " ".join(filter(None, sentences))


def mean_recovery(assessment: "Assessment") -> dict[str, float]:
    """Return the mean recovery error early and late, by the periods that the trials cover."""
    times, means = assessment._evidence.times, {}
    for start, stop in RECOVERY_WINDOWS:
        inside = in_windows(times, [(start, stop)])
        if inside.any():
            period = in_milliseconds((max(start, times[0]), min(stop, times[-1])))
            means[period] = float(assessment.recovery_error[inside].mean())
    return means


def _opening(assessment: "Assessment") -> str:
    run = assessment._basis.run
    recorded, times = run.recorded, run.recorded.average().times
    what = (
        "An average"
        if isinstance(run.cleaned, mne.Evoked)
        else counted(recorded.n_trials(), "trial")
    )
    verb = "were" if recorded.n_trials() > 1 else "was"
    n_eeg = recorded.info.get_channel_types().count("eeg")
    text = (
        f"{what} of {n_eeg} EEG channels at {recorded.info['sfreq']:g} Hz, "
        f"{in_milliseconds((times[0], times[-1]))} around the pulse, {verb} cleaned with mne-sound "
        f"{__version__} and MNE-Python {mne.__version__}."
    )
    if recorded.info["bads"]:
        text += f" {listing(recorded.info['bads'], ALL_NAMES)} had been marked bad."
    if recorded.gap is not None:
        text += f" The data held no measurement from the pulse to {1e3 * recorded.gap[1]:.0f} ms."
    return text


def _closing(assessment: "Assessment") -> list[str]:
    basis = assessment._basis
    counts = {name: assessment[name].evoked.nave for name in assessment.conditions}
    n_channels = len(good_eeg(basis.run.cleaned.info))
    held = f"The TEP is the mean of {counted(sum(counts.values()), 'trial')}"
    if len(basis.codes) > 1:
        each = listing((f"{count} for '{name}'" for name, count in counts.items()), ALL_NAMES)
        held = f"Each TEP is the mean of its condition's trials ({each})"
    average = assessment._evidence.average
    is_centred = np.abs(average.mean(axis=0)).max() <= _ROUNDING * np.abs(average).max()
    reference = " in the average reference" if is_centred else ""
    sentences = [f"{held}, on {n_channels} good EEG channels{reference}."]
    errors = [f"{error:.0%} {period}" for period, error in mean_recovery(assessment).items()]
    if basis.recovery is not None and errors:
        sentences += [
            f"With simulated responses added to these trials, in "
            f"{counted(len(basis.recovery.probes), 'further fit')}, the cleaning returned them "
            f"with a relative error of {' and '.join(errors)}.",
            assessment.verdict(),
        ]
    kinds = listing(dict.fromkeys(one.kind for one in assessment.findings))
    sentences.append(f"Automatic checks of the result reported: {kinds}." if kinds else "")
    return sentences
