"""What is still wrong with a cleaned average, in words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._algorithms.gaps import marked_runs
from .._algorithms.times import (
    EARLY_RESPONSE,
    MUSCLE_END,
    MUSCLE_PEAK_END,
    RESPONSE_END,
    in_windows,
)
from .._checks import counted, in_milliseconds, listing
from .._types import Array, Pair
from ..head.sphere import channel_directions, frontal_channels
from ..measures import PEAKS
from ..quality.fault import Fault
from .curves import centred, waves_of
from .evidence import Evidence
from .residuals import Residual
from .uncertainty import MOST_ERROR, early_doubt

#: Fewer trials than this are too few.
FEW_TRIALS = 20
#: The kind of finding for an early response in doubt, whose times are not reliable.
EARLY = "early response"
#: All of the response, in s from the last pulse.
_WHOLE = (MUSCLE_PEAK_END, RESPONSE_END)
#: A response has so many times the power of the noise, or a wave of so many standard errors.
#: Among all channels and times, chance and traces of artifacts reach about five.
_POWER_OVER_NOISE, _PEAK_OVER_NOISE = 3.0, 6.5
#: Or the waves in the ROI have that power in these times, in s, where the direct response lies.
#: A weak one is lost among all channels and times.
_DIRECT = (0.02, 0.12)
#: The vertex: the greatest distance from the midline and the least height, in head radii.
_MIDLINE, _TOP = 0.45, 0.5
#: Its N100 and P200 are so many standard errors, and this share of the largest channel's swing.
_WAVE_OVER_NOISE, _OF_LARGEST = 2.5, 0.9
#: That swing is so many times the largest early value: if that may be noise, and if it is not.
_OVER_EARLY_NOISE, _OVER_EARLY_WAVE = 3.0, 8.0
#: A channel is noisy, and the forehead shows blinks, from so many times the usual noise.
_NOISY, _BLINKING = 4.0, 2.5
#: Blinks explain the noise of the channels that lie further forward than this, in head radii.
_FRONT = 0.5
#: The loss is judged in these times, in s: some of it before is the price of any cleaning.
_LOSS_TIMES = (MUSCLE_END, RESPONSE_END)
#: It is a finding if its mean is too large to read the TEP, or if for the first share of them the
#: error is above the second, at which half the power is wrong. A brief one just over the limit
#: comes and goes with the sources that are drawn.
_LASTING_LOSS, _CLEAR_LOSS = 0.1, 0.7
#: A message names at most so many channels or trials, and so many periods.
_N_NAMED, _N_PERIODS = 5, 3
#: An amplitude below this, in volts, is given with a decimal.
_SMALL = 10e-6
#: No EEG is this large in volts, so such data have another unit.
_MOST_VOLTS = 1e-2

#: What each artifact is called, and what to try.
_ARTIFACTS = {
    "offset": ("An offset before the pulse", "End the pipeline with a Baseline step."),
    "pulse": ("The pulse artifact", "Use a PulseInterpolator, or widen its window."),
    "drift": (
        "A drift, which shows before the pulse,",
        "Use a RobustDetrender, or a high-pass once the pulse and muscle artifacts are gone.",
    ),
    "interference": (
        "Interference time-locked to the pulses, which shows before them,",
        "Use a LineNoiseRemover, and jitter the interval between the pulses.",
    ),
    "ringing": (
        "Filter ringing, which shows before the pulse,",
        "Interpolate the pulse and remove the muscle artifact before any temporal filter.",
    ),
    "large": (
        "A signal too large for brain activity",
        "Look at the single trials of these channels, and mark them bad or use SOUND.",
    ),
    "decay": (
        "A decay artifact, as from an electrode's discharge,",
        "Use a DecayRemover before any spatial filter. If there is one, mark the electrode bad, "
        "and give each stimulation site its own event name.",
    ),
    "muscle": (
        "A wave too large or too fast for brain activity, probably a muscle artifact,",
        "Use SSPSIR or a BeamformingCleaner, or give it more components. Else read the TEP only "
        "after these times.",
    ),
    "recharge": (
        "A spike, probably the stimulator's recharge artifact,",
        "Use a RechargeRemover before any filter, or lengthen the recharge delay.",
    ),
    "eyes": (
        "A blink or an eye movement that follows the pulse",
        "Use a BlinkRemover, best with an EOG channel. Else leave out the frontal channels.",
    ),
}

#: Each kind of finding, as a methods paragraph names it. A fault's kind serves as it is.
KIND_IN_WORDS = {
    "offset": "a baseline offset",
    "pulse": "a residual pulse artifact",
    "drift": "a residual drift",
    "interference": "interference time-locked to the pulses",
    "ringing": "filter ringing",
    "large": "a signal too large for brain activity",
    "decay": "a residual decay artifact",
    "muscle": "a residual muscle artifact",
    "recharge": "a residual recharge artifact",
    "eyes": "residual ocular artifacts",
    "noise": "noisy channels",
    "bad trials": "outlying trials",
    "response lost": "poor recovery of the injected responses",
    EARLY: "an early response that cannot be told from residual artifacts",
    "no response": "no clear response above the noise",
    "sensory": "a response that may be auditory and somatosensory alone",
    "few trials": f"fewer than {FEW_TRIALS} trials",
}


@dataclass(frozen=True)
class Finding:
    """Something that is still wrong with a TEP.

    Attributes
    ----------
    kind : str
        ``"muscle"``, ``"decay"``, ``"eyes"``, ``"recharge"``, ``"pulse"``, ``"large"``,
        ``"offset"``, ``"drift"``, ``"interference"``, ``"ringing"``, ``"noise"``,
        ``"bad trials"``, ``"response lost"``, ``"early response"``, ``"no response"``,
        ``"sensory"`` or ``"few trials"``; or the kind of a :doc:`fault of the recording </faults>`
        that no step has corrected.
    channels : list of str
        Where it shows, the worst first.
    window : pair
        When it shows, in s.
    size : float
        Its largest value in the data's unit. For ``"response lost"`` and ``"early response"`` it is
        the relative error, and for ``"few trials"`` their number.
    message : str
        All of that in words, and what to try.
    condition : str or None
        The condition that it concerns, if the data have several.

    Examples
    --------
    >>> from mne_sound import assess
    >>> from mne_sound.preprocessing import Baseline
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> epochs, truth = simulate_tms_epochs(30, n_channels=32, artifacts=["decay"])
    >>> finding = assess(Baseline(), epochs).findings[0]
    >>> finding.kind, finding.channels[0]
    ('decay', 'C3')
    """

    kind: str
    channels: list[str]
    window: Pair
    size: float
    message: str
    condition: str | None = None

    def __str__(self) -> str:
        return self.message if self.condition is None else f"'{self.condition}': {self.message}"

    def as_json(self) -> dict[str, Any]:
        """Return the attributes as JSON data."""
        return vars(self) | {"channels": list(self.channels), "window": list(self.window)}


def list_findings(
    evidence: Evidence,
    residuals: Sequence[Residual],
    outliers: list[int],
    roi: Sequence[str],
    is_sham: bool,
    is_counted: bool,
) -> list[Finding]:
    """Return the findings on one average. Of a sham, no direct response is expected."""
    found = [_about_artifact(evidence, one) for one in residuals]
    if not is_sham:
        found += _about_response(evidence, roi)
        found += _about_early_response(evidence, residuals)
    found += _about_loss(evidence)
    found += _about_noise(evidence, has_eyes=any(one.kind == "eyes" for one in found))
    # Blinks and a noisy electrode make outliers too, and have their own remedies.
    if not any(one.kind in ("eyes", "noise") for one in found):
        found += _about_outliers(evidence, outliers)
    if is_counted and evidence.n_trials < FEW_TRIALS:
        message = (
            f"The average has only {counted(evidence.n_trials, 'trial')}, and under {FEW_TRIALS} "
            "the cleaning has little to learn from. Record more, pool runs, or see why trials "
            "were dropped."
        )
        span = _span(evidence, np.ones(len(evidence.times), dtype=bool))
        found.append(Finding("few trials", evidence.names, span, evidence.n_trials, message))
    return found


def about_fault(evidence: Evidence, fault: Fault) -> Finding:
    """Return a fault of the recording as a finding, which is of all conditions."""
    window = fault.window or _span(evidence, np.ones(len(evidence.times), dtype=bool))
    return Finding(fault.kind, fault.channels or evidence.names, window, fault.size, fault.message)


def spans_in_words(times: Array, marked: Array) -> str:
    """Say when, for each run of marked times."""
    spans = [
        in_milliseconds((times[first], times[stop - 1])) for first, stop in marked_runs(marked)
    ]
    return " and ".join(spans) if len(spans) < _N_PERIODS else listing(spans, _N_PERIODS)


def _about_artifact(evidence: Evidence, residual: Residual) -> Finding:
    name, advice = _ARTIFACTS[residual.kind]
    channels = [evidence.names[row] for row in residual.rows]
    message = (
        f"{name} is left in {listing(channels, _N_NAMED)}, {in_milliseconds(residual.window)}, "
        f"with up to {_amount(residual.size, evidence)}. {advice}"
    )
    return Finding(residual.kind, channels, residual.window, residual.size, message)


def _about_response(evidence: Evidence, roi: Sequence[str]) -> Iterator[Finding]:
    whole, early = (
        in_windows(evidence.lags, [one]) & ~evidence.interpolated
        for one in (_WHOLE, EARLY_RESPONSE)
    )
    if whole.any() and not _stands_out(evidence, whole, roi):
        size = float(np.abs(centred(evidence.response))[:, whole].max())
        message = (
            f"No response stands clear of the noise {in_milliseconds(_span(evidence, whole))}, "
            f"though a weak one may lie in it: the largest value is {_amount(size, evidence)}. "
            "Check time zero and the intensity, record more trials, or clean less."
        )
        yield Finding("no response", evidence.names, _span(evidence, whole), size, message)
    elif early.any():
        yield from _vertex_wave(evidence, early, roi)


def _stands_out(evidence: Evidence, samples: Array, roi: Sequence[str]) -> bool:
    """Tell whether there is more power than noise gives, in all channels or the ROI, or a wave."""
    response, noise = centred(evidence.response)[:, samples], evidence.noise[:, samples]
    waves = waves_of(response, evidence.info["sfreq"])
    has_power = (response**2).sum() > _POWER_OVER_NOISE * (noise**2).sum()
    has_wave = (np.abs(waves) > _PEAK_OVER_NOISE * evidence.wave_noise).any()
    rows, direct = np.isin(evidence.names, roi), in_windows(evidence.lags[samples], [_DIRECT])
    local, local_noise = waves[rows][:, direct], evidence.wave_noise[rows]
    has_local_power = (local**2).sum() > _POWER_OVER_NOISE * direct.sum() * (local_noise**2).sum()
    return bool(has_power or has_wave or has_local_power)


def _vertex_wave(evidence: Evidence, early: Array, roi: Sequence[str]) -> Iterator[Finding]:
    """Yield a finding if the late response is the auditory and somatosensory N100 and P200."""
    trough, crest = (in_windows(evidence.lags, [PEAKS[name]]) for name in ("N100", "P180"))
    places = channel_directions(evidence.info)
    is_on_top = (np.abs(places[:, 0]) < _MIDLINE) & (places[:, 2] > _TOP)
    if not (trough.any() and crest.any() and is_on_top.any()):
        return
    response = centred(evidence.response)
    lows, highs = response[:, trough].min(axis=1), response[:, crest].max(axis=1)
    swings, noise = highs - lows, evidence.noise[:, trough | crest].mean(axis=1)
    is_wave = is_on_top & (np.minimum(-lows, highs) > _WAVE_OVER_NOISE * noise)
    rows = [row for row in np.argsort(-swings) if is_wave[row]]
    # Noise can hide an early response, so it must also be small beside the late one.
    over_early = _OVER_EARLY_WAVE if _stands_out(evidence, early, roi) else _OVER_EARLY_NOISE
    least = max(_OF_LARGEST * swings.max(), over_early * np.abs(response[:, early]).max())
    if rows and swings[rows[0]] >= least:
        channels, window = [evidence.names[row] for row in rows], _span(evidence, trough | crest)
        message = (
            "The response looks like the auditory and somatosensory one alone: an N100–P200 of "
            f"{_amount(swings[rows[0]], evidence)} in {listing(channels, _N_NAMED)}, "
            f"{in_milliseconds(window)}, and next to nothing before 60 ms. Mask the coil's "
            "sound with noise, raise the intensity, or compare with a sham."
        )
        yield Finding("sensory", channels, window, float(swings[rows[0]]), message)


def _about_early_response(evidence: Evidence, residuals: Sequence[Residual]) -> Iterator[Finding]:
    doubt = early_doubt(evidence, residuals)
    if doubt is None:
        return
    channels = _worst_channels(evidence, doubt.artifacts)
    artifact = np.sqrt(np.mean(doubt.artifacts**2))
    message = (
        "The early response cannot be told from residual artifacts and noise "
        f"{in_milliseconds(doubt.window)}. As a root mean square over channels, and without its "
        f"slowest part, it is {_amount(doubt.waves, evidence)}. Its noise is "
        f"{_amount(doubt.noise, evidence)}, and {_amount(artifact, evidence)} of artifact may be "
        f"left, most of all in {listing(channels, _N_NAMED)}. Injected responses came through with "
        f"an error of {100 * doubt.recovery_error:.0f} %. More trials lower the noise, but not the "
        "artifact. At the next recording, watch the unprocessed average. If it has a muscle "
        "artifact, turn the coil or move it towards the midline. If it has decays, lower the "
        "impedances under the coil and reroute the leads. If it has neither, raise the intensity "
        "or record more trials."
    )
    yield Finding(EARLY, channels, doubt.window, doubt.error, message)


def _about_loss(evidence: Evidence) -> Iterator[Finding]:
    judged = in_windows(evidence.lags, [_LOSS_TIMES]) & ~evidence.interpolated
    if evidence.errors is None or not (evidence.was_injected and judged.any()):
        return
    over_time = evidence.recovery_error[judged]
    if over_time.mean() <= MOST_ERROR and np.mean(over_time > _CLEAR_LOSS) <= _LASTING_LOSS:
        return
    is_lost = judged & (evidence.recovery_error > MOST_ERROR)
    errors = np.sqrt((evidence.errors[..., is_lost] ** 2).mean(axis=(0, 2)))
    channels, window = _worst_channels(evidence, errors), _span(evidence, is_lost)
    size = float(evidence.recovery_error[is_lost].mean())
    message = (
        f"Injected responses are recovered with an error of {size:.0%} "
        f"{spans_in_words(evidence.times, is_lost)}, most of all in {listing(channels, _N_NAMED)}. "
        "Remove fewer components, use SOUND(prior='learned'), or compare recipes on these data."
    )
    yield Finding("response lost", channels, window, size, message)


def _about_noise(evidence: Evidence, has_eyes: bool) -> Iterator[Finding]:
    """Yield blinks and noisy electrodes, which do not follow the pulse but add to the noise."""
    noise, usual = np.median(evidence.noise[:, evidence.later], axis=1), evidence.typical_noise
    window, front = _span(evidence, evidence.later), frontal_channels(evidence.info)
    is_noisy = noise > _NOISY * usual
    if usual > 0 and (noise[front] > _BLINKING * usual).sum() > max(len(front) / 2, 1):
        is_noisy &= channel_directions(evidence.info)[:, 1] < _FRONT
        channels, size = [evidence.names[row] for row in front], float(noise[front].max())
        message = (
            f"Blinks are left in single trials, and give {listing(channels, _N_NAMED)} a standard "
            f"error of up to {_amount(size, evidence)} {in_milliseconds(window)}. "
            + _ARTIFACTS["eyes"][1]
        )
        if not has_eyes:
            yield Finding("eyes", channels, window, size, message)
    if usual > 0 and is_noisy.any():
        rows = [row for row in np.argsort(-noise) if is_noisy[row]]
        channels, size = [evidence.names[row] for row in rows], float(noise[rows[0]])
        message = (
            f"Noise is left in {listing(channels, _N_NAMED)}: a standard error of up to "
            f"{_amount(size, evidence)} {in_milliseconds(window)}, against "
            f"{_amount(usual, evidence)} elsewhere. Use SOUND, or mark these channels bad."
        )
        yield Finding("noise", channels, window, size, message)


def _about_outliers(evidence: Evidence, outliers: list[int]) -> Iterator[Finding]:
    if not outliers:
        return
    noise, window = evidence.noise[:, evidence.later].max(axis=1), _span(evidence, evidence.later)
    channels, size = _worst_channels(evidence, noise), float(noise.max())
    message = (
        f"Most of the noise {in_milliseconds(window)} comes from "
        f"{counted(len(outliers), 'trial')} ({listing(outliers, _N_NAMED)}, counted from 0), with "
        f"a standard error of up to {_amount(size, evidence)} in {listing(channels, _N_NAMED)}. "
        "Use a BadEpochDropper, or lower its threshold."
    )
    yield Finding("bad trials", channels, window, size, message)


def _worst_channels(evidence: Evidence, values: Array) -> list[str]:
    """Return the channels with at least half of the largest value, the largest first."""
    rows = np.argsort(-values)[: (values >= values.max() / 2).sum()]
    return [evidence.names[row] for row in rows]


def _span(evidence: Evidence, marked: Array) -> Pair:
    return float(evidence.times[marked][0]), float(evidence.times[marked][-1])


def _amount(value: float, evidence: Evidence) -> str:
    if evidence.size > _MOST_VOLTS:
        return f"{value:.3g} in the data's unit"
    decimals = 1 if value < _SMALL else 0
    return f"{1e6 * value:.{decimals}f} µV"
