"""One region of interest (ROI) for all subjects, sessions and conditions at a site."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import mne

from ..._checks import listing
from ...assessment.tep_summary import around_the_largest, early_sizes
from ...head.pulse_artifact import estimate_site, lies_opposite
from ...head.stimulation_site import ESTIMATE_ERROR, Stimulated, StimulationSite, are_apart, locate
from ...head.targets import site_key
from ..clean.sham import without_sham_name
from ..inputs.sessions import closest
from .entries import Condition, Entry
from .pool import Pool


def give_sites(pools: Mapping[Condition, Pool]) -> None:
    """Enter the site and the ROI of each condition in its recordings."""
    entries = [entry for pool in pools.values() for entry in pool.recordings]
    if all(one.artifacts is None and not one.stated for one in entries):
        sites = _around_the_responses(pools)
    else:
        known = {condition: _known_of(pool) for condition, pool in pools.items()}
        sites = locate(known, ESTIMATE_ERROR, lambda one, others: _closest(one, others, pools))
    for condition, pool in pools.items():
        for entry in pool.recordings:
            site = sites.get(condition, StimulationSite(None, entry.local, origin="response"))
            entry.sites[condition.event] = site.with_roi(entry.local if entry.has_roi else [])


def _known_of(pool: Pool) -> Stimulated:
    event, first = pool.condition.event, pool.recordings[0]
    artifacts = [(one.artifacts or {}).get(event, {}) for one in pool.recordings]
    return Stimulated(first.stated.get(event), artifacts, pool.cap, _follows_another(pool))


def _follows_another(pool: Pool) -> bool:
    """Tell a sham, or what is left without it, whose ROI is that of the real pulses."""
    is_sham_removed = pool.condition.event.endswith(without_sham_name(""))
    return is_sham_removed or pool.recordings[0].is_sham(pool.condition)


def _closest(
    condition: Condition, others: list[Condition], pools: Mapping[Condition, Pool]
) -> Condition:
    for other in others:
        if condition == (other.context, without_sham_name(other.event)):
            return other
    own = pools[condition].recordings[0]
    labels = {
        other: pools[other].entries.get(own.subject, pools[other].recordings)[0].entities
        for other in others
    }
    return closest(own.entities, labels)[0]


def _around_the_responses(pools: Mapping[Condition, Pool]) -> dict[Condition, StimulationSite]:
    """Choose as the versions did that recorded no pulse artifact, so that their numbers stay."""
    real = [one for one, pool in pools.items() if not (_follows_another(pool) or pool.obstacle())]
    places: list[_Place] = []
    for condition in sorted(real, key=lambda one: -len(pools[one].entries)):
        average = pools[condition].grand_average()
        own = _Place([condition], early_sizes(average), average.info)
        near = next((place for place in places if own.channels[0] in place.channels), None)
        if near is None:
            places.append(own)
        else:
            near.take_in(own)
    sites = {
        condition: StimulationSite(None, place.channels, origin="response")
        for place in places
        for condition in place.conditions
    }
    followers = [one for one, pool in pools.items() if real and _follows_another(pool)]
    return sites | {one: sites[_closest(one, real, pools)] for one in followers}


@dataclass
class _Place:
    """Conditions whose early responses are largest at one place."""

    conditions: list[Condition]
    sizes: dict[str, float]
    info: mne.Info

    @property
    def channels(self) -> list[str]:
        return around_the_largest(self.sizes, self.info)

    def take_in(self, other: "_Place") -> None:
        self.conditions += other.conditions
        shared = [name for name in self.sizes if name in other.sizes]
        self.sizes = {name: self.sizes[name] + other.sizes[name] for name in shared}


def about_the_sites(pools: Mapping[Condition, Pool]) -> list[str]:
    """Warn of recordings that were stimulated elsewhere, and of ROIs that differ."""
    opposite: dict[str, list[str]] = defaultdict(list)
    rois: dict[str, dict[frozenset[str], Entry]] = defaultdict(dict)
    for condition, pool in pools.items():
        for entry in pool.recordings:
            site = entry.sites[condition.event]
            artifact = (entry.artifacts or {}).get(condition.event, {})
            place = site.estimate or site.name
            if place and not _follows_another(pool) and lies_opposite(artifact, place, pool.cap):
                opposite[str(site)].append(entry.stem)
            rois[site_key(str(site))].setdefault(frozenset(map(site_key, site.roi)), entry)
    texts = [
        f"The pulse artifact of {listing(dict.fromkeys(stems), 30)} lies on the other side from "
        f"the site {site}, at which the group measures it. State each recording's site."
        for site, stems in opposite.items()
    ]
    if not opposite:
        texts += filter(None, map(_about_scatter, pools.values()))
    for own in rois.values():
        if len(own) > 1 and any(one.has_roi for one in own.values()):
            texts.append(
                f"{listing(one.stem for one in own.values())} have different ROIs at one site, so "
                "their local measures may differ for that reason alone. Check their roi."
            )
    return texts + _about_shared_rois(pools)


def _about_shared_rois(pools: Mapping[Condition, Pool]) -> list[str]:
    """Warn of an ROI that was given for several sites, and so lies away from the coil at some."""
    sites: dict[str, dict[str, None]] = defaultdict(dict)
    for condition, pool in pools.items():
        for entry in pool.recordings:
            if entry.has_roi and condition.event in entry.stated and not _follows_another(pool):
                sites[listing(sorted(entry.local))][entry.stated[condition.event]] = None
    return [
        f"The sites {listing(own)} are all measured at {roi}. For an ROI at each site, leave out "
        "--roi, or give roi in the study table."
        for roi, own in sites.items()
        if len(own) > 1
    ]


def _about_scatter(pool: Pool) -> str | None:
    """Warn if recordings are pooled whose artifacts lie clearly apart."""
    event = pool.condition.event
    estimates = {
        one.stem: estimate_site([(one.artifacts or {}).get(event, {})], pool.cap)
        for one in pool.recordings
        if event not in one.stated and not _follows_another(pool)
    }
    places = {stem: pool.cap.directions[at] for stem, at in estimates.items() if at}
    for first, second in combinations(places, 2):
        if are_apart(places[first], places[second], 2 * ESTIMATE_ERROR**2):
            return (
                f"'{pool.condition}' pools recordings that seem to have been stimulated at "
                f"different sites: {first} at {estimates[first]} and {second} at "
                f"{estimates[second]}, as estimated. State each recording's site."
            )
    return None
