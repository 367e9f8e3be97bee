"""The sources of a TEP's peaks, through MNE's inverse solution."""

from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from typing import Any

import mne
import numpy as np
from mne.minimum_norm import apply_inverse, make_inverse_operator

from .._containers.channels import good_eeg
from .._types import Array, Pair
from ..cleaners._fitting.chain import Chain
from ..diagnostics import apply_to_forward
from ..measures import PEAKS, find_peaks
from .html import Section, paragraph

#: MNE's usual regularisation for an average, which assumes an amplitude SNR of 3.
_LAMBDA2 = 1 / 9


def add_sources(
    section: Section,
    title: str,
    evoked: mne.Evoked,
    cleaner: Any,
    forward: mne.Forward,
    peaks: Mapping[str, Pair] = PEAKS,
    unreliable: Array | None = None,
) -> None:
    """Add a map for each peak of the GMFP, or say why there is none."""
    try:
        found = {name: one.latency for name, one in find_peaks(evoked, peaks=peaks).items() if one}
        maps = {name: sources_at(evoked, cleaner, forward, at) for name, at in found.items()}
    except ValueError as error:
        return section.add_html(title, paragraph(f"No sources can be estimated. {error}"))
    if not maps:
        return section.add_html(title, paragraph("No peak stands out, so no source is shown."))
    named = {}
    for name, at in found.items():
        is_doubtful = unreliable is not None and unreliable[np.abs(evoked.times - at).argmin()]
        named[f"{name}, {1e3 * at:.0f} ms" + ("\nnot reliable" if is_doubtful else "")] = maps[name]
    caption = (
        "sLORETA at the peaks of the GMFP, each relative to its maximum, with equal noise in all "
        "channels. The forward model is filtered as the data were at that time. An estimate is far "
        "wider than its source. The triangle is the nose."
    )
    section.add_drawing(title, caption, "draw_sources", named, forward["source_rr"])


def sources_at(evoked: mne.Evoked, cleaner: Any, forward: mne.Forward, time: float) -> Array:
    """Return the strength of each source at one time of a cleaned average."""
    names = [name for name in good_eeg(evoked.info) if name in forward.ch_names]
    if not names:
        raise ValueError("The forward model has none of the EEG channels.")
    with mne.use_log_level("error"):
        if Chain(cleaner, may_be_empty=True).steps:
            forward = apply_to_forward(cleaner, forward, time=time)
        sample = evoked.copy().pick(names).crop(time, time)
        sample.set_eeg_reference(projection=True)
        is_fixed = mne.forward.is_fixed_orient(forward)
        inverse = make_inverse_operator(
            sample.info,
            forward,
            mne.make_ad_hoc_cov(sample.info),
            loose=0.0 if is_fixed else 1.0,
            depth=None,
            fixed=is_fixed,
        )
        return np.abs(apply_inverse(sample, inverse, _LAMBDA2, "sLORETA").data[:, 0])


def forward_of(cleaner: Any, *given: Any) -> mne.Forward | None:
    """Return the first Forward among these and the steps' own, as an object or a FIF file."""
    steps = Chain(cleaner, may_be_empty=True).all_steps
    for one in (*given, *(getattr(step, "forward", None) for step in steps)):
        if isinstance(one, mne.Forward):
            return one
        if isinstance(one, str | PathLike) and not str(one).lower().endswith(".mat"):
            # A cleaner that is fitted no longer needs its file.
            with suppress(OSError):
                return mne.read_forward_solution(one, verbose="error")
    return None
