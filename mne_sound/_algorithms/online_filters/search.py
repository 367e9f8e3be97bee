"""Recognising an online filter in the average, by what it has made of the pulse."""

from dataclasses import replace

from ..artifacts.line_noise import LINE_FREQUENCIES
from .average import LEAST_ARTIFACT, Average
from .comparison import CORNERS, Comparison
from .forms import HIGHPASS, NOTCH, OnlineFilter

#: The multiples of the line frequency, and the orders, that are tried.
_HARMONICS, _ORDERS = (1, 2, 3), (1, 2, 3, 4)
#: The search begins with this width of a notch and this corner of a high-pass, in Hz.
_USUAL_WIDTH, _USUAL_CORNER = 2.0, 0.3
#: The share of their power that it must explain. A high-pass competes with the response.
_NOTCH_EXPLAINS, _HIGHPASS_EXPLAINS, _STATED_EXPLAINS = 0.5, 0.15, 0.05
#: A high-pass that no header names is rough unless it explains this share in its own topography.
#: A rough one must explain the second share in all.
_ALONG_ARTIFACT, _ROUGH_EXPLAINS = 0.8, 0.25
#: The header's corner counts unless another explains this much more.
_BETTER_THAN_STATED = 0.25


def find_filters(average: Average, stated_corner: float) -> tuple[list[OnlineFilter], Average]:
    """Return the filters whose artifacts the average shows, and the average without those."""
    found: list[OnlineFilter] = []

    def take_out(form: OnlineFilter | None) -> bool:
        nonlocal average
        if form is None or average.extent(form)[0].max() < LEAST_ARTIFACT:
            return False
        found.append(form)
        average = replace(average, data=average.data - average.artifact_of(form))
        return True

    if not average.has_pulse:
        return found, average
    for line in LINE_FREQUENCIES:
        fundamental, *harmonics = (
            OnlineFilter(NOTCH, line * number, width=_USUAL_WIDTH) for number in _HARMONICS
        )
        if take_out(_fitted_notch(fundamental, average)):
            for guess in harmonics:
                take_out(_fitted_notch(guess, average))
    # The channels without a decay give the truer corner, but may have too little of the tail.
    if not take_out(_fitted_highpass(average, stated_corner, without_decays=True)):
        take_out(_fitted_highpass(average, stated_corner, without_decays=False))
    return found, average


def _fitted_notch(guess: OnlineFilter, average: Average) -> OnlineFilter | None:
    """Return the notch near the guess that explains the average, if there is one."""
    whole = Comparison.of(guess, average)
    few = whole and whole.candidate(guess, _NOTCH_EXPLAINS)
    if whole is None or few is None:
        return None
    best = few.simplest([few.best_of(replace(guess, order=one)) for one in _ORDERS])
    return few.tuned(best) if whole.residual(best) < 1 - _NOTCH_EXPLAINS else None


def _fitted_highpass(
    average: Average, stated_corner: float, without_decays: bool
) -> OnlineFilter | None:
    """Return the high-pass that explains the average, with the stated corner if that will do."""
    if not (stated_corner or average.shows_tail):
        return None
    guess = OnlineFilter(HIGHPASS, stated_corner or _USUAL_CORNER)
    needed = _STATED_EXPLAINS if stated_corner else _HIGHPASS_EXPLAINS
    whole = Comparison.of(guess, average, without_decays)
    few = whole and whole.candidate(guess, needed)
    if whole is None or few is None:
        return None
    # Most recordings have no such filter, and a few corners show that quickly.
    coarse = (few.residual(replace(guess, frequency=float(one))) for one in CORNERS)
    if not stated_corner and min(coarse) > 1 - _STATED_EXPLAINS:
        return None
    best = few.simplest([few.best_of(replace(guess, order=one)) for one in _ORDERS[:2]])
    left = whole.residual(best)
    if stated_corner:
        stated = few.simplest([replace(guess, order=one) for one in _ORDERS])
        if whole.residual(stated) < min(1 - needed, left + _BETTER_THAN_STATED):
            return stated
    # A faster tail is the muscle artifact's own.
    is_slow = best.frequency < CORNERS[-2]
    is_rough = whole.along(best, 1).residual(best) > 1 - _ALONG_ARTIFACT
    explains = left < 1 - (_ROUGH_EXPLAINS if is_rough else _HIGHPASS_EXPLAINS)
    return replace(best, is_rough=is_rough) if is_slow and explains and average.shows_tail else None
