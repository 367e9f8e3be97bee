"""One text for a paper's methods, from the records of all recordings and the group's tests."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import _citations
from ..._checks import counted, enumerated, in_milliseconds, listing
from ...assessment.methods_text import spelled_out
from ...measures.peaks import with_usual_peaks
from ...stats import Contrast
from ..clean.assessment import conditions_of
from ..clean.decisions import in_words
from ..settings import Settings
from .observations import Observation

METHODS = "methods.txt"
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e-?\d+)?")
#: How each kind of measure was taken, by a part of its rows' names.
_MEASURES = {
    "Early local": "The early local response was the peak-to-peak amplitude of the ROI's mean "
    "from 20 to 60 ms.",
    "ERSP": "The event-related spectral perturbation (ERSP) and the inter-trial coherence were "
    "taken from Morlet wavelets of 3.5 cycles in steps of 1 Hz, and averaged over the ROI. The "
    "ERSP was in dB over a baseline from 500 to 250 ms before the (first) pulse, which was "
    "shortened where a wavelet would have reached the pulse or the start of the trials.",
    "Natural frequency": "The natural frequency was that with the largest ERSP from 20 to 200 ms, "
    "between 8 and 50 Hz (Rosanova et al. 2009).",
    "PCIst components": "PCIst (Comolatti et al. 2019) compared 0 to 300 ms with 400 to 50 ms "
    "before the (first) pulse, at the rate and in the band of the cleaned data.",
    " MEP ": "Motor-evoked potentials were measured peak to peak from 10 to 50 ms in the "
    "unfiltered EMG, in the trials with a background of at most {background:g} µV RMS.",
    "paired-pulse ratio": "The paired-pulse ratio was the mean amplitude after paired pulses over "
    "that after the test pulse alone.",
}
_RELIABILITY = (
    "Reliability over sessions was measured by the intraclass correlations ICC(2,1) and ICC(3,1) "
    "(Shrout and Fleiss 1979), the concordance correlation coefficient (Lin 1989) and the smallest "
    "detectable change (de Vet et al. 2006), with 95 % confidence intervals."
)


def methods_text(
    observations: Sequence[Observation],
    left_out: Sequence[str],
    contrasts: dict[str, Contrast],
    has_reliability: bool,
    settings: Settings,
) -> list[str]:
    """Return the paragraphs, then a heading and the references. ``left_out`` has the reasons."""
    records = list({one.entry.stem: one.results.record for one in observations}.values())
    paragraphs = [
        [_about_the_study(observations, records, left_out), spelled_out(_about_the_steps(records))],
        [_about_the_counts(observations, records), _about_the_decisions(records)],
        [_about_the_assessment(records), *_about_the_measures(observations, settings)],
        [_RELIABILITY if has_reliability else "", *_about_the_tests(contrasts)],
    ]
    texts = list(filter(None, (" ".join(filter(None, one)) for one in paragraphs)))
    references = {
        paper for one in records for step in one["steps"] for paper in step.get("references", [])
    }
    for paper in vars(_citations).values():
        if isinstance(paper, _citations.Citation) and f"{paper.authors} {paper.year}" in " ".join(
            texts
        ):
            references.add(str(paper))
    return [*texts, "References", *sorted(references, key=str.casefold)]


def _about_the_study(
    observations: Sequence[Observation], records: list[dict[str, Any]], left_out: Sequence[str]
) -> str:
    people = {one.person for one in observations if one.entry.subject}
    whose = f" of {counted(len(people), 'subject')}" if people else ""
    ours, mnes = (
        enumerated(sorted({one["versions"][name] for one in records}))
        for name in ("mne-sound", "mne")
    )
    text = (
        f"The TMS–EEG data ({counted(len(records), 'recording')}{whose}) were cleaned with "
        f"mne-sound {ours} and MNE-Python {mnes} (Gramfort et al. 2013)."
    )
    if left_out:
        verb = "was" if len(left_out) == 1 else "were"
        reasons = listing(dict.fromkeys(left_out), 300)
        text += f" {counted(len(left_out), 'further recording')} {verb} left out ({reasons})."
    if n_shared := sum(len(one.get("cleaned_together", ())) > 1 for one in records):
        text += f" {n_shared} recordings shared their spatial filters with others of the subject."
    return text


def _about_the_steps(records: list[dict[str, Any]]) -> str:
    """Join the recordings' sentences on each step, with a range wherever a number differs."""
    # By step, and by wording: the sentences with the number of their recording.
    said: dict[str, dict[str, list[tuple[int, str]]]] = {}
    for number, record in enumerate(records):
        for step in ["data", *(one["name"] for one in record["steps"])]:
            said.setdefault(step, defaultdict(list))
        own = record.get("methods")
        if own is None:
            classes = enumerated([step["class"] for step in record["steps"]])
            own = {"data": [f"The steps were {classes}, as each _parameters.json gives them."]}
        for step, sentences in own.items():
            for text in (_with_counts_of_channels(one, record) for one in sentences):
                wording = re.sub(r"s\b", "", _NUMBER.sub("#", text).replace(" were ", " was "))
                said[step][wording].append((number, text))
    sentences = []
    for alike in (one for own in said.values() for one in sorted(own.values(), key=len)[::-1]):
        count = len({number for number, _ in alike})
        share = f" [in {count} of {len(records)} recordings]" if count < len(records) else ""
        sentences.append(f"{_with_ranges([text for _, text in alike]).removesuffix('.')}{share}.")
    return " ".join(sentences)


def _with_counts_of_channels(text: str, record: dict[str, Any]) -> str:
    """Count the channels that a sentence lists as bad or as interpolated."""
    names = [name for own in record.get("account", {}).get("channels", {}).values() for name in own]
    name = f"(?:{'|'.join(map(re.escape, sorted(names, key=len)[::-1]))})(?:: \\d+)?"
    listed = rf"(marked |interpolated |\()(none|{name}(?:, {name})*)(?= as bad| from its|\))"

    def count(found: re.Match[str]) -> str:
        return found[1] + counted(0 if found[2] == "none" else found[2].count(", ") + 1, "channel")

    return re.sub(listed, count, text)


def _with_ranges(texts: list[str]) -> str:
    """Return one of these sentences, which differ only in their numbers and plurals."""
    columns = zip(*map(_NUMBER.findall, texts))
    return _NUMBER.sub(
        lambda _: _range(next(columns)), max(texts, key=lambda x: len(_NUMBER.sub("", x)))
    )


def _range(numbers: Sequence[Any]) -> str:
    low, high = min(numbers, key=float), max(numbers, key=float)
    if float(low) == float(high):
        return str(low)
    # A dash between negative numbers cannot be read.
    return f"{low}–{high}" if float(low) >= 0 else f"between {low} and {high}"


def _spread(values: Sequence[int]) -> str:
    median = f" (median {np.median(values):g})" if np.ptp(values) else ""
    return _range(values) + median


def _about_the_counts(observations: Sequence[Observation], records: list[dict[str, Any]]) -> str:
    def each(key: str) -> list[Any]:
        return [one[key] for one in records]

    text = (
        f"Each average had {_spread([one.n_trials for one in observations])} trials. In each "
        f"recording, {_spread(list(map(len, each('bad_channels'))))} of {_range(each('channels'))} "
        f"channels were bad, and the spatial filters removed {_spread(each('dimensions_removed'))} "
        "components (dimensions)"
    )
    icas = [one["components"].values() for one in records if one.get("components")]
    if removed := [sum(len(ica["removed"]) for ica in own) for own in icas]:
        text += f", counting {_spread(removed)} independent components"
    return f"{text}."


def _about_the_decisions(records: list[dict[str, Any]]) -> str:
    decided = [one["by_hand"] for one in records if one.get("by_hand")]
    # Earlier versions did not record them.
    if not all("by_hand" in one for one in records) and not decided:
        return ""
    if not decided:
        return "No channel, trial or component was chosen by hand."
    in_all: dict[str, list[Any]] = defaultdict(list)
    for name, own in (item for one in decided for item in one.items()):
        in_all[name] += [x for step in own.values() for x in step] if name == "components" else own
    where = f"{len(decided)} of {counted(len(records), 'recording')}"
    return f"{in_words(in_all).removesuffix('.')}, in {where}."


def _about_the_assessment(records: list[dict[str, Any]]) -> str:
    assessed = [one for record in records for one in conditions_of(record)]
    if not assessed:
        return ""
    starts = [
        round(1e3 * one["reliable_from"]) for one in assessed if one["reliable_from"] is not None
    ]
    ends = [f"{len(starts)} could be read from {_spread(starts)} ms"] if starts else []
    if len(starts) < len(assessed):
        ends.append(f"{len(assessed) - len(starts)} at no time")
    return (
        "To find the times that were reliable, simulated responses were injected into the "
        f"unprocessed data and the cleaning was repeated. Of {counted(len(assessed), 'average')} "
        f"assessed so, {enumerated(ends)}."
    )


def _about_the_measures(observations: Sequence[Observation], settings: Settings) -> list[str]:
    rois = dict.fromkeys(
        f"{enumerated(site.roi)}, {site.reason()}"
        for one in observations
        for site in one.entry.sites.values()
    )
    periods = [
        f"{name} {in_milliseconds(x)}" for name, x in with_usual_peaks(settings.peaks).items()
    ]
    known = {
        row.measure for one in observations for row in one.measured.rows if np.isfinite(row.value)
    }
    return [
        f"The region of interest (ROI) was {'; and '.join(rois)}.",
        f"The periods of the peaks were {enumerated(periods)}.",
        *(
            text.format(background=1e6 * settings.max_background)
            for part, text in _MEASURES.items()
            if any(part in name for name in known)
        ),
    ]


def _about_the_tests(contrasts: dict[str, Contrast]) -> list[str]:
    titles: dict[str, list[str]] = defaultdict(list)
    for title, one in contrasts.items():
        titles[one.methods()].append(title)
    sentences = [
        f"The {'contrast was' if len(own) == 1 else 'contrasts were'} {'; '.join(own)}. {text}"
        for text, own in titles.items()
    ]
    if len(contrasts) > 1:
        sentences.append(f"No correction was made over the {len(contrasts)} contrasts.")
    return sentences
