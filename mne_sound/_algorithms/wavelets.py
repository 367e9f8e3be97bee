"""Wavelet maps of many trials, computed only at the times that are kept."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import fft, ifft, next_fast_len

from .._types import Array
from .threads import in_threads

#: A part of a wavelet's spectrum is skipped if it stays below this share of its peak.
_NEGLIGIBLE = 1e-5


def power_and_coherence(trials: Array, wavelets: Sequence[Array], step: int) -> Array:
    """Return both as (channels, wavelets, every ``step``-th sample).

    Adding up the ``step`` parts of a spectrum gives the spectrum of every ``step``-th sample, so
    the inverse transforms are that much shorter than those of MNE's ``compute_tfr``.
    """
    n_trials, n_channels, n_samples = trials.shape
    length = next_fast_len(-(-(n_samples + max(map(len, wavelets))) // step))
    responses = []
    for wavelet in wavelets:
        centred = np.roll(np.pad(wavelet, (0, step * length - len(wavelet))), -(len(wavelet) // 2))
        responses.append(fft(centred).reshape(step, length) / step)

    def maps_of(channel: int) -> Array:
        spectra = fft(trials[:, channel], step * length).reshape(n_trials, step, length)
        maps = []
        for response in responses:
            peaks = np.abs(response).max(axis=1)
            parts = np.flatnonzero(peaks > _NEGLIGIBLE * peaks.max())
            folded = sum(spectra[:, part] * response[part] for part in parts)
            waves = ifft(folded, overwrite_x=True)[:, : -(-n_samples // step)]
            sizes = np.abs(waves)
            # A flat channel has no phase.
            with np.errstate(invalid="ignore"):
                maps.append([(sizes**2).mean(axis=0), np.abs((waves / sizes).mean(axis=0))])
        return np.array(maps)

    return np.moveaxis(np.array(in_threads(maps_of, range(n_channels))), 2, 0)
