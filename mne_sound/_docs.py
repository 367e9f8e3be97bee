"""Docstring passages that several public objects share."""

import re
from collections.abc import Iterable
from textwrap import dedent, indent
from typing import TypeVar

from . import _citations

_Documented = TypeVar("_Documented")

_PASSAGES = {
    "forward": """
        forward : mne.Forward, path-like, array, LeadField, SphereHead or None
            The head model. An array has one row for each picked channel, bad ones
            included. None stands for the default sphere, which covers EEG only.""",
    "common": """
        picks : str, list, slice or None
            The channels to clean. By default, all EEG and MEG that can be cleaned.
        reset_bads : bool
            Whether to unmark the bad channels that were interpolated. Marked ones take no part
            in the average reference or in projectors, as everywhere in MNE.
        info : mne.Info or None
            Describes the data when they are an array.
        tmin : float
            The time of an array's first sample, in s.
        copy : bool
            If False, ``transform`` changes its input.
        verbose : bool, str, int or None
            MNE's logging level.""",
    "fitted": """
        ch_names_ : list of str
            The channels that the filter covers.
        bads_ : list of str
            Those of them that were bad or flat in the fit, and are never read.
        info_ : mne.Info
            Their measurement info.
        event_id_ : dict
            The events of the fit, which are looked for in a Raw. One that does not lie at
            time zero has the time until then in its name, as in ``"A +200.00 ms"``.""",
    "sound": """
        reg : float or "auto"
            One over the assumed signal-to-noise ratio; ``"auto"`` measures it. The
            learned prior needs none.
        prior : "uniform", "learned" or array, shape (n_sources,)
            The source variances: equal as published, learned with the noise, or given.
        reference : "best" or str
            The EEG reference while noise is estimated; by default the quietest channel.""",
    "iteration": """
        max_iter : int
            The most iterations.
        tol : float
            The relative change of the noise levels below which the iterations end.""",
    "sound_fitted": """
        reference_channel_ : str or None
            The reference; None without EEG.
        reg_ : float
            The regularisation used or, for the learned prior, its equivalent.
        n_iter_ : int
            The number of iterations.
        convergence_ : array, shape (n_iter,)
            The relative change of the noise levels in each iteration: the largest or,
            for the learned prior, the RMS.""",
    "noise_levels": """
        noise_levels_ : array, shape (n_channels,)
            The RMS noise of each of ``ch_names_``, in the data's unit; NaN if bad.""",
    "n_components": """
        n_components : "auto", int or float
            How many artifact dimensions to remove. ``"auto"`` takes those that stand
            out from the data before the pulse. A float is a share of the summed squared
            singular values.""",
    "apply": """
        apply : "window" or "everywhere"
            Whether to filter only around the artifact, with smooth edges.""",
    "highpass": """
        highpass : float
            The frequency above which the data are taken to be artifact, in Hz.""",
    "topographies": """
        topographies : str, array, Projection, ICA, Evoked, or a list of them
            ``"highpass"``, ``"diff"`` or ``"laplacian"`` estimates them from the data
            so filtered. An array is (n_channels, n_topographies), an ICA gives those in
            its ``exclude``, and an Evoked its principal components.""",
    "combine": """
        combine : "pool", "union" or "sites"
            For a list of datasets: one estimate from their pooled second moments, or
            the union of each dataset's ``n_components`` topographies. ``"sites"`` pools too,
            except where a pipeline fits several stimulation sites: then it is their union.""",
    "artifact_fitted": """
        topographies_ : array, shape (n_channels, n_components)
            A basis of what is removed, with zeros for bad channels.
        n_components_ : int
            The number of removed dimensions.
        singular_values_ : array
            The spectrum from which the topographies were chosen; for ``"auto"``, with the
            directions of noisy electrodes weighted down.
        thresholds_ : array
            What each singular value had to exceed for ``"auto"``; else empty.
        window_ : list of tuple or None
            Where the filter acts, in s; None for everywhere or for an envelope.
        weights_ : array, shape (n_times,)
            The strength of the filter at ``times_``, from 0 to 1.
        times_ : array, shape (n_times,)
            The times of the fitted data, in s.
        projs_ : list of mne.Projection
            The topographies as projectors.""",
    "cleaner": """
        cleaner : fitted cleaner or sklearn.pipeline.Pipeline
            For a Pipeline, all its spatial steps count.""",
    "step": """
        copy : bool
            If False, ``transform`` may change its input.""",
    "muscle_window": """
        muscle_window : pair, list of pairs or None
            The times from the pulse that may contain the muscle artifact, in s. None takes
            them from ``twitch``.
        twitch : pair, list of pairs or None
            The released name of ``muscle_window``, with its default. None means no such times.""",
    "sites": """
        sites : "auto", dict or None
            Which conditions were stimulated alike. ``"auto"`` tells sites apart by their
            artifacts, a dict such as ``{"M1": ["low", "high"], "DLPFC": ["front"]}`` by event
            name, and None not at all.""",
    "threads": """
        n_jobs : int or None
            How many threads share the trials; -1 for all cores. Results do not depend on it.""",
    "notes": """
        notes_ : list of str
            What the step could not do on these data, and why. They are logged too.""",
    "ica_checks": """
        converged_ : bool or None
            Whether the ICA met its stopping rule before ``max_iter``; None if that is unknown.
        rounding_change_ : float
            The relative change of the cleaned data when the ICA is fitted again on data changed
            by 1e-12: the largest of the single trials, and of the TEP from 15 to 50 and from 50
            to 300 ms. From 0.01 up, the ICA is unstable. NaN if it was not measured.
        notes_ : list of str
            The warning about an ICA that has not converged or is unstable, if there was one.""",
    "uncertain": """
        evoked, uncertainty : mne.Evoked
            An average and its standard deviation, from an :class:`~mne_sound.Assessment`.""",
    "wavelets": """
        epochs : mne.Epochs
            The cleaned trials.
        picks : str, list, slice or None
            By default the good EEG channels.
        freqs : array or None
            In Hz. By default from 8 to 50 Hz, or to the data's low-pass, in steps of 1 Hz.
        n_cycles : float
            The cycles of the Morlet wavelets, whose standard deviation is n_cycles / (2π freq).
        baseline : pair or None
            In s. By default 500 to 250 ms before the first pulse or, in shorter trials, the first
            half of the time before it. Each frequency takes the times at which its wavelet lies
            three standard deviations from the pulse, and two from the trials' start.
        induced : bool
            Whether to subtract each condition's average from its trials first.
        pulse_times : list of float
            The times of a trial's pulses in s, such as ``(-0.1, 0)`` for paired-pulse TMS.""",
    "clusters": """
        window : pair, list of pairs or None
            The times of the cluster test, in s. Several are tested apart, with Bonferroni's
            correction. None takes 15 to 80 and 80 to 300 ms, if the subjects suffice for two.
        picks : str, list, slice or None
            Its channels; by default the EEG that is good in all averages.
        threshold : float
            The two-sided p of one channel and time below which it joins a cluster.""",
    "measure_tests": """
        roi : list of str or None
            The region of interest (ROI). By default an assessment's own, or any ``picks``. With
            none, no measure is tested by default.
        measures : list of str or None
            The :ref:`measures <measure-rows>` to test, over which Holm's correction is made. By
            default the early peak-to-peak, and the ROI's mean over each peak's period.
        peaks : dict or None
            Periods in s, over the usual ones or beside them, as ``{"N45": (0.04, 0.055)}``.
        skip : pair, list of pairs or None
            Further times to leave out in s, such as the interpolated ones of an Evoked.""",
    "permutations": """
        n_permutations : int
            The most permutations. The default makes the test exact for up to 13 pairs.
        random_state : int
            Their seed.""",
    "study": """
        >>> from mne_sound.simulation import simulate_tms_epochs
        >>> def averages(tep, first_seed):
        ...     options = {"n_channels": 19, "artifacts": [], "ongoing": 1e-6, "tep": tep}
        ...     seeds = range(first_seed, first_seed + 6)
        ...     return [simulate_tms_epochs(2, seed=one, **options)[0].average() for one in seeds]
        >>> post, pre = averages(16e-6, 0), averages(8e-6, 10)""",
    "screening": """
        length : float or None
            Predict anew in windows of this length, in s, for noise that changes after the
            pulse. By default one prediction serves the whole trial.
        skip : pair, list of pairs or None
            The times to leave out, in s, such as those of the artifact.
        picks : str, list, slice or None
            By default EEG and MEG.""",
    "cap": """
        n_channels : int
            The size of the cap.
        sfreq : float
            The sampling rate in Hz.
        info : mne.Info or None
            EEG channels with positions, in place of ``n_channels`` and ``sfreq``.""",
    "response_sizes": """
        ongoing : float
            The RMS of the ongoing EEG in volts; 0 for none.
        tep : float
            About the peak of the TMS-evoked potential in volts; 0 for none.
        fast_tep : float
            The peak of a further early response of 50 to 75 Hz, in volts.
        recharge_at : float
            The time of the ``"recharge"`` spike, in s from the pulse.""",
    "level": """
        level : float
            The confidence level of the intervals.""",
    "assessment": """
        >>> from mne_sound import SSPSIR, assess
        >>> from mne_sound.simulation import simulate_tms_epochs
        >>> epochs, truth = simulate_tms_epochs(30, ongoing=2e-6, artifacts=["muscle"])
        >>> assessment = assess(SSPSIR(), epochs, progress=False)""",
    "epochs": """
        >>> from mne_sound.simulation import simulate_tms_epochs
        >>> epochs, truth = simulate_tms_epochs(20, n_channels=32)""",
    "make_forward": """
        >>> import mne
        >>> sphere = mne.make_sphere_model("auto", "auto", epochs.info)
        >>> grid = mne.setup_volume_source_space(pos=25.0, sphere=sphere, exclude=5.0)
        >>> forward = mne.make_forward_solution(epochs.info, None, grid, sphere)""",
    "raw": """
        >>> from mne_sound.simulation import simulate_tms_raw
        >>> raw, truth = simulate_tms_raw(4, n_channels=19)""",
}


def fill_doc(documented: _Documented) -> _Documented:
    """Replace each line ``%(name)s`` of a docstring by the shared passage.

    ``%(references NAME NAME)s`` gives a References section with those of ``_citations``.
    """
    if documented.__doc__:
        documented.__doc__ = re.sub(
            r"^( *)%\(([\w ]+)\)s$",
            lambda line: indent(_passage(*line[2].split()), line[1]),
            documented.__doc__,
            flags=re.MULTILINE,
        )
    return documented


def with_references(docstring: str, citations: Iterable[_citations.Citation]) -> str:
    """Add a References section, before any examples."""
    indented = re.search(r"^( *)\S", docstring.partition("\n")[2], re.MULTILINE)
    margin = indented[1] if indented else ""
    text, heading, examples = docstring.partition(f"{margin}Examples\n{margin}--------\n")
    return f"{text.rstrip()}\n\n{indent(_references(citations), margin)}\n\n{heading}{examples}"


def _passage(name: str, *cited: str) -> str:
    if name == "references":
        return _references(getattr(_citations, one) for one in cited)
    return dedent(_PASSAGES[name]).strip()


def _references(citations: Iterable[_citations.Citation]) -> str:
    items = [f"- {one}" for one in citations]
    return "\n".join(["References", "----------", *items])
