"""The stimulation site and the ROI of each condition of the recordings that share a filter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import mne

from ..._checks import listing, warn
from ..._containers.datasets import as_instances
from ..._steps.sites import selects, sites_by_condition
from ..._types import Instance
from ...head.pulse_artifact import measure_pulse_artifacts
from ...head.stimulation_site import Stimulated, StimulationSite, about_the_side, locate
from ...head.targets import Cap
from ...recordings.channels import channel_names
from ...recordings.event_names import events_named
from ..inputs.entities import Entities
from ..inputs.sessions import closest
from ..settings import Settings


@dataclass
class Stimulation:
    """Where one recording was stimulated. All but ``roi`` goes by the names of its conditions."""

    stated: dict[str, str | None] = field(default_factory=dict)
    artifacts: dict[str, dict[str, float]] = field(default_factory=dict)
    shams: Sequence[str] = ()
    #: The ROI, if the user named it.
    roi: list[str] = field(default_factory=list)
    #: Empty until they are found, and for data without a response in the EEG.
    sites: dict[str, StimulationSite] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, data: Instance, settings: Settings, shams: Sequence[str]) -> "Stimulation":
        """Measure the pulse artifacts of unprocessed trials or averages."""
        parts = as_instances(data)[0]
        if isinstance(parts[0], mne.io.BaseRaw) or "eeg" not in parts[0]:
            return cls()
        artifacts = {
            name: own for one in parts for name, own in measure_pulse_artifacts(one).items()
        }
        stated = stated_sites(settings.site, list(artifacts))
        if settings.site and not any(stated.values()):
            warn(
                f"--site names none of this recording's events ({listing(map(repr, artifacts))}), "
                "so its site is estimated."
            )
        return cls(stated, artifacts, shams, roi_in(parts[0], settings))

    @property
    def first(self) -> StimulationSite | None:
        """The site of the first real condition, or else of a sham."""
        real = [site for name, site in self.sites.items() if name not in self.shams]
        return next(iter([*real, *self.sites.values()]), None)

    def lines(self) -> list[str]:
        """Say which ROI each condition has, and why."""
        texts = {name: site.describe() for name, site in self.sites.items()}
        if len(set(texts.values())) <= 1:
            return list(texts.values())[:1]
        return [f"'{name}': {text}" for name, text in texts.items()]


def find_sites(
    stimulations: Sequence[Stimulation],
    infos: Sequence[mne.Info],
    labels: Sequence[Entities],
    with_bads: bool = False,
) -> None:
    """Give each its sites, among bad channels too if those are yet to be interpolated.

    A sham's is where the real pulses went.
    """
    known: dict[tuple[int, str], Stimulated] = {}
    for index, (one, info) in enumerate(zip(stimulations, infos)):
        cap = Cap.of(info, with_bads)
        own = {
            name: Stimulated(one.stated[name], [artifact], cap, name in one.shams)
            for name, artifact in one.artifacts.items()
        }
        one.warnings += about_the_side(own)
        known |= {(index, name): stimulated for name, stimulated in own.items()}

    def nearest(key: tuple[int, str], others: list[tuple[int, str]]) -> tuple[int, str]:
        return closest(labels[key[0]], {other: labels[other[0]] for other in others})[0]

    for (index, name), site in locate(known, closest=nearest).items():
        stimulations[index].sites[name] = site.with_roi(stimulations[index].roi)


def stated_sites(
    site: str | Mapping[str, str] | None, conditions: list[str]
) -> dict[str, str | None]:
    """Return the site of each condition. An event that only other recordings have is no error."""
    if isinstance(site, Mapping):
        typed, site = site, {}
        for event, place in typed.items():
            tagged = [event] if any(selects(event, name) for name in conditions) else []
            site |= dict.fromkeys(tagged or events_named(event, conditions), place)
    return sites_by_condition(site, conditions)


def roi_in(inst: Instance, settings: Settings) -> list[str]:
    """Return the channels that ``--roi`` names, as the data spell them."""
    names = list(dict.fromkeys(channel_names(settings.roi, inst.ch_names, "--roi")))
    if settings.roi and not names:
        raise ValueError("--roi names no channel. Give some, or leave it out.")
    others = [
        name for name in names if inst.get_channel_types([inst.ch_names.index(name)]) != ["eeg"]
    ]
    if others:
        raise ValueError(f"--roi names channels that are no EEG: {listing(others)}. Omit them.")
    return names
