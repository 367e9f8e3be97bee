"""A paragraph for a paper's methods, from the steps as they ran."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np

from .._checks import brief, counted, enumerated, in_milliseconds, is_word
from .._containers.channels import good_eeg
from .._steps.base import Step
from .._steps.foreign import as_step, call_of
from .._steps.outline import Outline
from .._version import __version__
from ..head.stimulation_site import StimulationSite
from .evidence import Evidence
from .findings import KIND_IN_WORDS, Finding
from .run import Run, Stage
from .uncertainty import MOST_ERROR

#: In the average reference, the mean over channels is below this share of the largest value.
_ROUNDING = 1e-5
#: What the first mention of each method spells out.
_FULL_NAMES = {
    "SOUND": "source-estimate-utilizing noise-discarding algorithm",
    "SSP–SIR": "signal-space projection with source-informed reconstruction",
}


class Outcome(NamedTuple):
    """What the assessment found for one condition."""

    name: str
    evidence: Evidence
    #: When the TEP is reliable, in words; empty if never.
    reliable: str
    findings: list[Finding]
    site: StimulationSite


def methods_paragraph(
    run: Run, outcomes: Sequence[Outcome], n_injected: int, further: Sequence[str]
) -> str:
    """Describe the data, the steps, any ``further`` work, and each condition's result."""
    steps = " ".join(filter(None, map(_sentences_for, run.stages)))
    sentences = [
        _about_the_data(run),
        _about_the_sites(run.stages),
        spelled_out(steps),
        _about_other_datasets(run),
        _about_the_averages(run, outcomes),
        *further,
        _about_the_rois(outcomes),
        _about_the_recovery(run, outcomes, n_injected),
        _about_the_findings(run, outcomes),
    ]
    return " ".join(filter(None, sentences))


def _about_the_data(run: Run) -> str:
    info, n_trials = run.recorded.info, run.recorded.n_trials
    times = run.recorded.average().times
    what = "an average" if isinstance(run.cleaned, mne.Evoked) else counted(n_trials, "trial")
    text = (
        f"The data ({what}, {info.get_channel_types().count('eeg')} EEG channels at "
        f"{info['sfreq']:g} Hz, {in_milliseconds((times[0], times[-1]))} around the TMS pulse) "
        f"were cleaned with mne-sound {__version__} and MNE-Python {mne.__version__}."
    )
    if info["bads"]:
        text += f" {enumerated(info['bads'])} had been marked as bad."
    if run.gaps:
        gaps = enumerated([in_milliseconds(one) for one in run.gaps])
        text += f" The samples {gaps} had already been removed or interpolated."
    return text


def _about_the_sites(stages: list[Stage]) -> str:
    sites = dict.fromkeys(site for stage in stages for site in as_step(stage.step).sites_)
    if not sites:
        return ""
    return (
        "Artifacts that depend on the stimulation site were modelled separately for "
        f"{' and for '.join(map(repr, sites))}."
    )


def _sentences_for(stage: Stage) -> str:
    """Describe a step, for each site where the fits differ; nothing if it did nothing."""
    step = as_step(stage.step)
    fits = step.sites_ or {"": step}
    texts = {site: sentence_of(stage.name, fit, *stage.sides(site)) for site, fit in fits.items()}
    if len(set(texts.values())) == 1:
        return texts.popitem()[1]
    return " ".join(
        f"For {site!r}, {_in_mid_sentence(text)}" for site, text in texts.items() if text
    )


def sentence_of(name: str, step: Step, before: Outline, after: Outline) -> str:
    """Say what one fit of a step did, with what to cite; nothing if it did nothing."""
    text = step.describe(before, after)
    if text is None:
        text = f"The step '{name}' was applied ({call_of(step)})"
        if (n_dropped := len(before.trials) - len(after.trials)) > 0:
            text += f", which dropped {counted(n_dropped, 'trial')}"
        return f"{text}."
    if not text:
        return ""
    text = text.removesuffix(".")
    is_credited = "mne-sound's own" in text or any(one.authors in text for one in step.citations)
    if step.citations and not is_credited:
        text += f" ({'; '.join(f'{one.authors} {one.year}' for one in step.citations)})"
    picks = getattr(step, "picks", None)
    covers_eeg = (
        picks is None or is_word(picks, "eeg") or isinstance(picks, tuple) and "eeg" in picks
    )
    return f"{text}." if covers_eeg else f"{text}, in the channels {brief(picks)}."


def _in_mid_sentence(text: str) -> str:
    """Lower the first letter, unless it begins an abbreviation or a name such as C3 or Cz."""
    first = text.split()[0]
    is_plain_word = first.replace("-", "").isalpha() and first == first.capitalize()
    return text[0].lower() + text[1:] if is_plain_word and not first.endswith("z") else text


def spelled_out(text: str) -> str:
    """Put each method's full name into the brackets that follow its first mention."""
    for short, full in _FULL_NAMES.items():
        text = text.replace(f" {short} (", f" {short} ({full}; ", 1)
    return text


def _about_other_datasets(run: Run) -> str:
    if not run.n_others:
        return ""
    kind = "other average" if isinstance(run.cleaned, mne.Evoked) else "other recording"
    others = counted(run.n_others, kind)
    return f"The spatial filters were fitted on these data together with {others}."


def _about_the_averages(run: Run, outcomes: Sequence[Outcome]) -> str:
    if isinstance(run.cleaned, mne.Evoked):
        text = "The TMS-evoked potential (TEP) was that average"
    elif len(outcomes) > 1:
        each = [f"{counted(one.evidence.n_trials, 'trial')} of {one.name!r}" for one in outcomes]
        text = f"The TMS-evoked potentials (TEPs) were the means of {enumerated(each)}"
    else:
        trials = counted(outcomes[0].evidence.n_trials, "trial")
        text = f"The TMS-evoked potential (TEP) was the mean of {trials}"
        text += f" of {outcomes[0].name!r}" if _has_conditions(run) else ""
    averages = np.array([one.evidence.average for one in outcomes])
    is_centred = np.abs(averages.mean(axis=1)).max() <= _ROUNDING * np.abs(averages).max()
    reference = " in the average reference" if is_centred else ""
    return f"{text}, on {len(good_eeg(run.cleaned.info))} EEG channels{reference}."


def _about_the_rois(outcomes: Sequence[Outcome]) -> str:
    texts = {}
    for one in outcomes:
        texts[one.name] = f"the region of interest was {enumerated(one.site.roi)}"
        if one.site.origin != "given":
            texts[one.name] += f", {one.site.reason()}"
    if len(set(texts.values())) == 1:
        return f"For local measures, {texts.popitem()[1]}."
    return " ".join(f"For {name!r}, {text}." for name, text in texts.items())


def _about_the_recovery(run: Run, outcomes: Sequence[Outcome], n_injected: int) -> str:
    if not n_injected:
        return ""
    runs = f" ({n_injected} times, with different sources)" if n_injected > 1 else ""
    sentences = [
        "To measure how well the cleaning preserves brain activity, a simulated response was "
        f"injected into the unprocessed data and the cleaning was repeated{runs}. Times counted as "
        "reliable if they were not interpolated, showed no residual artifact, and had a relative "
        f"error of the recovered response of at most {MOST_ERROR:.0%}. The early response also had "
        "to stand out from its uncertainty."
    ]
    for name, evidence, reliable, *_ in outcomes:
        errors = [f"{error:.0%} {period}" for period, error in evidence.mean_recovery.items()]
        if not evidence.was_injected:
            sentences.append(f"No response was injected into {name!r}.")
        elif errors:
            start = f"For {name!r}, this" if _has_conditions(run) else "This"
            end = f"the TEP was reliable {reliable}" if reliable else "no period was reliable"
            sentences.append(f"{start} error was {' and '.join(errors)}, and {end}.")
    return " ".join(sentences)


def _about_the_findings(run: Run, outcomes: Sequence[Outcome]) -> str:
    found = []
    for outcome in outcomes:
        in_words = (KIND_IN_WORDS.get(one.kind, one.kind) for one in outcome.findings)
        if kinds := list(dict.fromkeys(in_words)):
            where = f" for {outcome.name!r}" if _has_conditions(run) else ""
            found.append(enumerated(kinds) + where)
    return f"Automatic checks of the result found {'; and '.join(found)}." if found else ""


def _has_conditions(run: Run) -> bool:
    return isinstance(run.cleaned, mne.BaseEpochs) and len(set(run.cleaned.events[:, 2])) > 1
