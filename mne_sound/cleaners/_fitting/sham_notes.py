"""What a user must know about the removal of a sham. The sham is the last dataset."""

import numpy as np

from ..._checks import listing
from ..._containers.fit_data import FitData
from ..._types import Array, Pair
from .sham_response import MOST_DELAY, SensoryResponse

#: A match that is weaker than this gets a note.
_FULL_STRENGTH = 0.95
#: So does a sensory part of the early response from this share up.
_NOTED_SHARE = 0.1
#: A channel has gained something if its RMS grows by this factor, to this many times the median.
_GAINED, _STANDS_OUT = 1.5, 2.0
#: More than this share can go only if a wave is inverted.
_MOST_SHARE = 1.2
#: The beamformer takes less than this share if the sham is only noise.
_LEAST_SHARE = 0.05


def share_removed(before: Array, after: Array) -> float:
    """Return the norm of what went over that of what was there; 0 if nothing was."""
    return float(np.linalg.norm(before - after) / np.linalg.norm(before)) if before.any() else 0.0


def about_the_match(found: SensoryResponse) -> list[str]:
    """Say if the sham's response was not found, or only in part."""
    match = found.match
    if not found.sham_has_response:
        return [
            "The sham shows no response above its noise, so any sensory response stays in the "
            "real trials. Record more sham trials, or a stronger sham."
        ]
    notes = []
    if found.sham_is_weak:
        notes.append(
            "The sham's response is smaller than the noise of its average, so half or more of a "
            "sensory response may stay, and the scale and the delay are unsure. Record more sham "
            "trials, or a stronger sham."
        )
    if not match.scale:
        return [
            *notes,
            "The sham's response was not found in the real trials. They contain none above their "
            "noise, or one that the sham does not resemble.",
        ]
    if match.strength < _FULL_STRENGTH:
        notes.append(
            "The real trials contain the sham's response too weakly to tell it from a direct one "
            f"that resembles it. Only {match.strength:.0%} of the match is removed."
        )
    if abs(match.delay) == MOST_DELAY:
        notes.append(
            f"The sham's response is {1e3 * MOST_DELAY:.0f} ms or more from the real one, and "
            "part of that stays. Check that both are cut at the stimulus."
        )
    return notes


def about_the_early_span(found: SensoryResponse) -> list[str]:
    """Say if the preserved early interval contains the sham's response too."""
    share = found.early_share_preserved()
    if share < _NOTED_SHARE:
        return []
    return [
        f"The first 60 ms are left as they are, but {share:.0%} of them matches the sham's "
        "response. To remove that too, set window=(0, None)."
    ]


def about_the_data(data: FitData, wanted: Pair) -> list[str]:
    """Say which channels and times of the real trials the sham leaves uncleaned."""
    *real, sham = data.datasets
    notes = []
    unusable = [name for name in sham.info["bads"] if name in data.names]
    unmarked = [name for name in unusable if any(name not in one.info["bads"] for one in real)]
    if unmarked:
        notes.append(
            f"Channels that are bad in the sham keep their sensory response: {listing(unmarked)}. "
            "Interpolate them in the sham first, or mark them as bad in the real trials too."
        )
    if sham.span[0] > max(wanted[0], min(one.span[0] for one in real)) + 1 / sham.sfreq:
        notes.append(
            f"The sham trials start at {1e3 * sham.span[0]:.0f} ms, so any earlier sensory "
            "response stays. Cut them as long as the real ones."
        )
    if sham.span[1] < min(wanted[1], max(one.span[1] for one in real)) - 1 / sham.sfreq:
        notes.append(
            f"The sham trials end at {1e3 * sham.span[1]:.0f} ms, so any later sensory response "
            "stays. Cut them as long as the real ones."
        )
    return notes


def removes_nothing(scale: float, share: float) -> bool:
    """Tell whether no match was found, or the beamformer, with no scale, took next to nothing."""
    return bool(share < _LEAST_SHARE if np.isnan(scale) else scale == 0)


def about_the_share(share: float) -> list[str]:
    """Say if the beamformer, which has no match to judge, removed next to nothing."""
    if share >= _LEAST_SHARE:
        return []
    return [
        "Next to nothing is removed from 60 to 300 ms. The real trials contain no sensory "
        "response, or the sham shows none above its noise. Look at its average."
    ]


def about_the_result(names: list[str], before: Array, after: Array) -> list[str]:
    """Name the channels of the real average that the filter has added to."""
    old, new = np.linalg.norm(before, axis=1), np.linalg.norm(after, axis=1)
    gained = (new > _GAINED * old) & (new > _STANDS_OUT * np.median(new))
    if not gained.any() and share_removed(before, after) > _MOST_SHARE:
        gained = np.arange(len(new)) == np.linalg.norm(before - after, axis=1).argmax()
    if not gained.any():
        return []
    return [
        f"More is taken from {listing(np.array(names)[gained].tolist())} than was there. The sham "
        "may contain an artifact, such as blinks. Look at its average, and clean it like the "
        "real trials."
    ]
