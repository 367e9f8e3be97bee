"""The stimulation site of each condition, stated or estimated, and its region of interest."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._checks import listing
from .._types import Array
from .pulse_artifact import Amplitudes, estimate_site, lies_opposite
from .targets import TARGETS_IN_WORDS, Cap, distance, site_key, target_of

Key = TypeVar("Key", bound=Hashable)

#: How far the estimate from one recording may typically lie from the coil, in m.
ESTIMATE_ERROR = 0.025
#: Two estimates are of one site unless they are so many such errors apart, and further than
#: neighbouring electrodes are, in m.
_ERRORS_APART, _NEIGHBOURS = 2.5, 0.05


@dataclass(frozen=True)
class StimulationSite:
    """Where the coil was, and the region of interest (ROI) that follows from it.

    As text it is the stated name, an estimate such as ``C3 (estimated)``, or ``unknown``.

    Attributes
    ----------
    name : str or None
        The site as it was stated.
    roi : list of str
        The channels of the local measures.
    estimate : str or None
        The electrode that the pulse artifact points to, if no known place was stated.
    origin : "stated", "estimated", "unknown", "given" or "response"
        Whether the ROI lies at the stated site, at the estimate or at the vertex, or was given.
        The last is for a group of results that hold no pulse artifact to estimate from.

    Examples
    --------
    >>> from mne_sound import SOUND, assess
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> epochs, truth = simulate_tms_epochs(20)
    >>> assess(SOUND(), epochs, site="left M1", progress=False).site.roi
    ['C3', 'C1', 'C5', 'FC3', 'CP3']
    """

    name: str | None
    roi: list[str]
    estimate: str | None = None
    origin: str = "stated"

    def with_roi(self, channels: Sequence[str]) -> "StimulationSite":
        """Return the site with the channels that the user gave, if there are any."""
        return replace(self, roi=list(channels), origin="given") if len(channels) else self

    def describe(self) -> str:
        """Say in a sentence which channels the ROI has, and why."""
        return f"The ROI of the local measures is {listing(self.roi, 30)}, {self.reason()}."

    def reason(self) -> str:
        """Say why the ROI lies where it does, as the end of a sentence."""
        target = target_of(self.name or "")
        if self.origin == "given":
            return "as asked"
        if self.origin == "stated":
            side = f" (taken as {target.name})" if target and target.lacks_side else ""
            return f"at the stimulation site {self.name}{side}"
        if self.origin == "estimated":
            what = f"the site '{self.name}'" if self.name else "the stimulation site"
            return f"around {self.estimate}, an estimate of {what} from the pulse artifact"
        if self.origin == "response":
            return "around the largest early response, as the results hold no pulse artifact"
        return "around the vertex, since the stimulation site is not known"

    def __str__(self) -> str:
        return self.name or (f"{self.estimate} (estimated)" if self.estimate else "unknown")


#: What to do about a site that is estimated or unknown.
HOW_TO_STATE = f"State the site as an electrode, or as {TARGETS_IN_WORDS}."


@dataclass(frozen=True)
class Stimulated:
    """What is known of the site of one condition."""

    stated: str | None
    #: That of each of its recordings.
    artifacts: Sequence[Amplitudes]
    cap: Cap
    is_sham: bool = False


def check_site(site: Any) -> None:
    """Refuse anything but None, a site, or a site for each event."""
    names = [*site, *site.values()] if isinstance(site, Mapping) else [site]
    if site is not None and not (names and all(isinstance(x, str) and x.strip() for x in names)):
        raise ValueError(
            f"site={site!r} is not valid. Give an electrode such as 'C3', a target such as "
            "'left M1', or one for each event, as in {'low': 'C3', 'front': 'F3'}."
        )


def locate(
    conditions: Mapping[Key, Stimulated],
    error: float = 0.0,
    closest: Callable[[Key, list[Key]], Key] = lambda key, others: others[0],
) -> dict[Key, StimulationSite]:
    """Give the conditions at one site the same ROI.

    ``error`` is how far one recording's estimate may be off where the cap was put on anew. A sham
    takes the ROI of the ``closest`` other condition. One with no artifact takes that of the only
    site, if there is just one.
    """
    by_site, unstated = defaultdict(list), []
    for key, one in conditions.items():
        if one.stated is not None:
            by_site[site_key(one.stated)].append(key)
        elif not one.is_sham:
            unstated.append(key)
    sites: dict[Key, StimulationSite] = {}
    for keys in [*by_site.values(), *_at_one_place(unstated, conditions, error)]:
        if (site := _site_of([conditions[key] for key in keys])) is not None:
            sites |= {key: replace(site, name=conditions[key].stated) for key in keys}
    real = [key for key in sites if not conditions[key].is_sham]
    for key, one in conditions.items():
        if key in sites:
            continue
        is_one_site = len({tuple(sites[other].roi) for other in real}) == 1
        if real and (one.is_sham or one.stated is None and is_one_site):
            followed = sites[closest(key, real)]
            sites[key] = replace(followed, name=one.stated or followed.name)
        else:
            cap = Cap.shared_by([other.cap for other in conditions.values()])
            sites[key] = StimulationSite(one.stated, cap.roi_at("vertex"), origin="unknown")
    return {key: sites[key] for key in conditions}


def _site_of(conditions: list[Stimulated]) -> StimulationSite | None:
    """Return the one site of these conditions; None if nothing shows where it is."""
    cap, stated = Cap.shared_by([one.cap for one in conditions]), conditions[0].stated
    if stated is not None and cap.knows(stated):
        return StimulationSite(stated, cap.roi_at(stated))
    estimate = estimate_site(_artifacts_of(conditions), cap)
    if estimate is None:
        return None
    return StimulationSite(stated, cap.roi_at(estimate), estimate, "estimated")


def _artifacts_of(conditions: list[Stimulated]) -> list[Amplitudes]:
    return [own for one in conditions if not one.is_sham for own in one.artifacts if own]


def _at_one_place(
    keys: list[Key], conditions: Mapping[Key, Stimulated], error: float
) -> list[list[Key]]:
    """Group the conditions whose artifacts do not lie clearly apart."""

    def lie_together(first: list[Key], second: list[Key]) -> bool:
        places, variance = [], 0.0
        for own in ([conditions[key] for key in group] for group in (first, second)):
            artifacts, cap = _artifacts_of(own), own[0].cap
            if (estimate := estimate_site(artifacts, cap)) is None:
                return False
            places.append(cap.directions[estimate])
            variance += error**2 / len(artifacts)
        return not are_apart(places[0], places[1], variance)

    groups: list[list[Key]] = []
    for key in sorted(keys, key=lambda key: -len(conditions[key].artifacts)):
        near = next((group for group in groups if lie_together(group, [key])), None)
        if near is None:
            groups.append([key])
        else:
            near.append(key)
    return groups


def are_apart(first: Array, second: Array, variance: float) -> bool:
    """Tell whether two estimates, whose difference has this variance in m², are of two sites."""
    return bool(distance(first, second) > max(_ERRORS_APART * np.sqrt(variance), _NEIGHBOURS))


def about_the_side(conditions: Mapping[str, Stimulated]) -> list[str]:
    """Return a warning for each condition whose artifact lies opposite its stated site."""
    texts = []
    for name, one in conditions.items():
        if one.stated is None or one.is_sham:
            continue
        if any(lies_opposite(artifact, one.stated, one.cap) for artifact in one.artifacts):
            whose = f" of '{name}'" if len(conditions) > 1 else ""
            texts.append(
                f"The pulse artifact{whose} lies on the other side from the stated site "
                f"{one.stated}, around {estimate_site(one.artifacts, one.cap)}. Check the site, "
                "and that the cap's left and right are not swapped."
            )
    return texts
