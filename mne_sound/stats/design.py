"""The conditions of a contrast, with the subjects that have their partners."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np

from .._checks import ALL_NAMES, enumerated, listing
from .._containers.channels import pick_names
from .._containers.datasets import open_dataset
from .._containers.windows import parse_skipped
from .._tables import plain_word
from .._types import Array, Pair, Window
from ..measures.peaks import checked_peaks, with_usual_peaks
from .samples import Sample, SubjectAverage, shared_channels

#: The averages of each condition, by its name and then by subject.
Conditions = Mapping[str, Mapping[str, SubjectAverage]]


class TooFewSubjectsError(ValueError):
    """There is nothing to test."""


@dataclass(frozen=True)
class Design:
    """Conditions side by side. Two or four are two sides, and four are an interaction."""

    cells: list[Sample]
    #: Whether all are of the same subjects. If not, each half of the cells is.
    paired: bool
    #: The channels that are good in all, and those that are bad or absent in some.
    info: mne.Info
    bads: list[str]
    times: Array
    #: One for most studies; none if no ROI is known.
    rois: list[tuple[str, ...]]
    periods: Mapping[str, Pair]
    #: Say who lacks a partner, and if the averages were filtered differently.
    cautions: list[str]

    @classmethod
    def of(
        cls,
        conditions: Conditions,
        paired: bool,
        measures: Sequence[str] | None = None,
        peaks: Mapping[str, Pair] | None = None,
        skip: Window = None,
    ) -> "Design":
        """Check that the averages match, and measure them."""
        complete, lacking = _with_partners(conditions, paired)
        info, periods = shared_channels(complete), with_usual_peaks(checked_peaks(peaks or {}))
        everyone = [one for own in complete.values() for one in own.values()]
        first = everyone[0].evoked
        skipped = parse_skipped(skip, open_dataset(first), "skip")

        def comparable(average: SubjectAverage) -> SubjectAverage:
            roi = [name for name in average.roi if name in info.ch_names]
            if average.roi and not roi:
                raise ValueError(
                    f"No channel of the ROI {listing(average.roi)} is good in all averages. Name "
                    "others, or interpolate them."
                )
            timing = replace(average.timing, interpolated=[*average.timing.interpolated, *skipped])
            return replace(average, roi=roi, timing=timing)

        complete = {
            name: {subject: comparable(one) for subject, one in own.items()}
            for name, own in complete.items()
        }
        rois = dict.fromkeys(tuple(x.roi) for own in complete.values() for x in own.values())
        measured = {
            name: [one.measures(periods, only_usual=measures is None) for one in own.values()]
            for name, own in complete.items()
        }
        known = list(dict.fromkeys(key for own in measured.values() for one in own for key in one))
        if measures is not None:
            measures = measures_meant(measures, known)
        else:
            measures = known if all(rois) else []
        return cls(
            [
                Sample.of(x, own, info.ch_names, measured[x], measures)
                for x, own in complete.items()
            ],
            paired,
            info,
            [name for name in pick_names(first.info, None, ["eeg"]) if name not in info.ch_names],
            first.times.copy(),
            list(filter(None, rois)),
            periods,
            list(filter(None, [lacking, _about_the_bands(everyone)])),
        )

    @property
    def halves(self) -> list[list[Sample]]:
        """The cells of the two sides."""
        half = len(self.cells) // 2
        return [self.cells[:half], self.cells[half:]]

    @cached_property
    def sides(self) -> list[Sample]:
        """The two conditions or, for an interaction, the two differences."""
        return [half[0] if len(half) == 1 else half[0] - half[1] for half in self.halves]

    @cached_property
    def groups(self) -> list[Sample]:
        """What is tested: the differences of the pairs, or the two groups."""
        return [self.sides[0] - self.sides[1]] if self.paired else self.sides

    @property
    def name(self) -> str:
        """The first side less the second."""
        names = [one.name if len(self.cells) == 2 else f"({one.name})" for one in self.sides]
        return " − ".join(names)

    def mean_difference(self, values: Sequence[Array]) -> Array:
        """Return the first side less the second, from (subjects, channels, times) of each group."""
        means = [group.mean(own) for group, own in zip(self.groups, values)]
        return means[0] if self.paired else means[0] - means[1]

    @property
    def unreadable(self) -> Array:
        """Mark the times at which some group cannot be tested."""
        return np.any([one.unreadable for one in self.groups], axis=0)


def without_unit(measure: str) -> str:
    """Return the name of a measure for a sentence."""
    return measure.rsplit(" (", 1)[0]


def measures_meant(typed: Sequence[str], known: Sequence[str]) -> list[str]:
    """Return the names of measures that are typed in any case, and with or without their unit."""

    def plain(name: str) -> str:
        return plain_word(without_unit(str(name)))

    spellings, chosen = {plain(name): name for name in known}, []
    for one in [typed] if isinstance(typed, str) else typed:
        if one not in known and plain(one) not in spellings:
            choices = listing(map(repr, dict.fromkeys(known)), ALL_NAMES)
            raise ValueError(f"There is no measure {one!r}. The choices are {choices}.")
        chosen.append(one if one in known else spellings[plain(one)])
    return list(dict.fromkeys(chosen))


def _about_the_bands(averages: list[SubjectAverage]) -> str:
    infos = [one.evoked.info for one in averages]
    bands = dict.fromkeys(f"{one['highpass']:.3g} to {one['lowpass']:.4g} Hz" for one in infos)
    if len(bands) == 1:
        return ""
    return f"The averages have different bands ({listing(bands)}), which can pass for an effect."


def _with_partners(conditions: Conditions, paired: bool) -> tuple[Conditions, str]:
    """Keep the subjects that have all conditions of their group, and name the others."""
    names, half = list(conditions), len(conditions) // 2
    complete: dict[str, dict[str, SubjectAverage]] = {}
    lacking, too_few = [], []
    for alike in [names] if paired else [names[:half], names[half:]]:
        everyone = dict.fromkeys(subject for name in alike for subject in conditions[name])
        absent = {one: [name for name in alike if one not in conditions[name]] for one in everyone}
        lacking += [f"{one} (no {enumerated(own)})" for one, own in absent.items() if own]
        kept = [one for one in everyone if not absent[one]]
        complete |= {name: {one: conditions[name][one] for one in kept} for name in alike}
        if len(kept) < 2:
            too_few.append(f"{len(kept)} with {enumerated(alike)}")
    text = f"Left out, lacking a partner: {listing(lacking, ALL_NAMES)}." if lacking else ""
    if too_few:
        raise TooFewSubjectsError(
            f"Too few subjects for a test, which needs 2: {listing(too_few)}. {text}".strip()
        )
    return complete, text
