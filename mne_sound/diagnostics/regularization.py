"""What each ``reg`` of SOUND gains and costs (Mutanen et al. 2022, section 6.3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np
from scipy import signal
from sklearn.base import clone

from .._algorithms.times import MUSCLE_PEAK_END, RESPONSE_END, in_windows
from .._checks import check_positive, is_word
from .._containers.channels import good_eeg
from .._containers.windows import parse_window
from .._docs import fill_doc
from .._types import Array, Pair
from ..cleaners import SOUND
from .overcorrection import compute_overcorrection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REGS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)


@fill_doc
@dataclass(frozen=True, eq=False)
class RegularizationCurve:
    """The gain and the cost of each ``reg``, from :func:`compute_regularization_curve`.

    Attributes
    ----------
    regs : array
        The values, in rising order.
    snr : array
        The cleaned average's power below ``cutoff`` over that above it, in dB.
    snr_before : float
        The same before the cleaning.
    correlation : array
        The median over channels of the correlation between what is removed and what is kept,
        without its sign. It grows as brain signal is removed.
    relative_error : array
        The median over sources of :attr:`Overcorrection.relative_error`.
    cutoff : float
        In Hz.

    Examples
    --------
    >>> from mne_sound import SOUND, compute_regularization_curve
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> epochs, truth = simulate_tms_epochs(20, n_channels=32, artifacts=["channel_noise"])
    >>> figure = compute_regularization_curve(SOUND(), epochs).plot(show=False)
    """

    regs: Array
    snr: Array
    snr_before: float
    correlation: Array
    relative_error: Array
    cutoff: float

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the SNR against the overcorrection. Choose the ``reg`` at which it levels off."""
        from ..viz import draw_regularization, shown

        return shown(draw_regularization, self, show=show)


@fill_doc
def compute_regularization_curve(
    sound: SOUND,
    inst: mne.BaseEpochs | mne.Evoked,
    regs: Sequence[float] = _REGS,
    *,
    window: Pair = (MUSCLE_PEAK_END, RESPONSE_END),
    cutoff: float = 70.0,
) -> RegularizationCurve:
    """Fit SOUND with each ``reg``, and measure the average's SNR and the overcorrection.

    The SNR does not rest on SOUND's model: a TEP is slow, and most channel noise is not.

    Parameters
    ----------
    sound : SOUND
        With its other parameters. It is not changed.
    inst : mne.Epochs or mne.Evoked
        The data as SOUND would get them, before any low-pass.
    regs : list of float
        The values to try.
    window : pair
        The times of the response, in s.
    cutoff : float
        The frequency above which the average counts as noise, in Hz.

    Returns
    -------
    curve : RegularizationCurve
        The measures of the EEG, in the average reference.

    %(references MUTANEN_2018 MUTANEN_2022)s

    Examples
    --------
    >>> from mne_sound import SOUND, compute_regularization_curve
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> epochs, truth = simulate_tms_epochs(20, n_channels=32, artifacts=["channel_noise"])
    >>> curve = compute_regularization_curve(SOUND(), epochs, [0.01, 1.0])
    >>> bool(curve.relative_error[0] < curve.relative_error[1])
    True
    """
    if not (isinstance(sound, SOUND) and isinstance(inst, mne.BaseEpochs | mne.Evoked)):
        raise TypeError("Give a SOUND and the Epochs or Evoked that it would be fitted on.")
    if is_word(sound.prior, "learned"):
        raise ValueError("The learned prior has no reg to choose. Use SOUND(prior='uniform').")
    if np.ndim(regs) != 1 or not len(regs) or not (names := good_eeg(inst.info)):
        raise ValueError("Give a list of values as regs, and data with good EEG channels.")
    for reg in regs:
        check_positive("reg", reg)
    check_positive("cutoff", cutoff)
    sfreq = inst.info["sfreq"]
    if cutoff >= (highest := min(inst.info["lowpass"], sfreq / 2)):
        raise ValueError(
            f"The data contain nothing above {highest:g} Hz, and so no noise above the cutoff of "
            f"{cutoff:g} Hz. Give them before the low-pass, or lower the cutoff."
        )
    inside = in_windows(inst.times, [parse_window(window, (inst.tmin, inst.tmax), sfreq)])

    def response(evoked: mne.Evoked) -> Array:
        data = evoked.get_data(names)[:, inside]
        return signal.detrend(data - data.mean(axis=0), type="constant")

    def snr(data: Array) -> float:
        freqs, power = signal.periodogram(data, sfreq, ("tukey", 0.25))
        return float(
            10 * np.log10(power[:, freqs < cutoff].sum() / power[:, freqs >= cutoff].sum())
        )

    average = inst if isinstance(inst, mne.Evoked) else inst.copy().average()
    before, rows = response(average), []
    for reg in sorted(regs):
        fitted = clone(sound).set_params(reg=reg, copy=True).fit(inst)
        kept = response(fitted.transform(average))
        correlations = [np.corrcoef(one, other)[0, 1] for one, other in zip(before - kept, kept)]
        error = compute_overcorrection(fitted).summary()["relative_error"]
        rows.append((reg, snr(kept), np.median(np.abs(correlations)), error))
    values, ratios, correlation, errors = np.array(rows).T
    return RegularizationCurve(values, ratios, snr(before), correlation, errors, cutoff)
