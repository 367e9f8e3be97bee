"""Wavelet maps of many trials, computed only at the times that are kept."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import fft, ifft, next_fast_len

from .._types import Array
from .threads import in_threads


def power_and_coherence(trials: Array, wavelets: Sequence[Array], step: int) -> Array:
    """Return both as (wavelets, every ``step``-th sample), in the mean over the channels.

    Adding up the ``step`` parts of a spectrum gives the spectrum of every ``step``-th sample, so
    the inverse transforms are that much shorter than those of MNE's ``compute_tfr``.
    """
    n_samples = trials.shape[-1]
    length = next_fast_len(-(-(n_samples + max(map(len, wavelets))) // step))
    spectra = fft(trials, step * length).reshape(*trials.shape[:-1], step, length)

    def maps_of(wavelet: Array) -> Array:
        centred = np.roll(np.pad(wavelet, (0, step * length - len(wavelet))), -(len(wavelet) // 2))
        folded = np.einsum("ecpf,pf->ecf", spectra, fft(centred).reshape(step, length) / step)
        waves = ifft(folded, overwrite_x=True)[..., : -(-n_samples // step)]
        sizes = np.abs(waves)
        coherence = np.abs((waves / sizes).mean(axis=0)).mean(axis=0)
        return np.array([(sizes**2).mean(axis=(0, 1)), coherence])

    return np.stack(in_threads(maps_of, wavelets), axis=1)
