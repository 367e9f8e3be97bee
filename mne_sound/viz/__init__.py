"""Drawings. They read plain attributes, and import no cleaner or diagnostic.

Each ``draw_*`` function fills the figure that it is given: :func:`shown` makes one in
pyplot, and :func:`rendered` one that needs no display.
"""

from .assessment import (
    draw_difference,
    draw_dropped,
    draw_recovery,
    draw_stages,
    draw_tep,
    draw_trials,
)
from .brain import draw_overcorrection, draw_resolution, draw_side_by_side, draw_sources
from .cleaner import draw_cleaner, draw_topographies
from .contrast import draw_contrast
from .figure import rendered, shown
from .group import draw_conditions, draw_group
from .measures import draw_meps, draw_pcist, draw_regularization, draw_split_half
from .noise import draw_noise_map
from .responses import draw_before_after, draw_responses, draw_time_frequency
from .steps import draw_decays, draw_eyes, draw_repairs, draw_spikes, draw_step, draw_tension

__all__ = [
    "draw_before_after",
    "draw_cleaner",
    "draw_conditions",
    "draw_contrast",
    "draw_decays",
    "draw_difference",
    "draw_dropped",
    "draw_eyes",
    "draw_group",
    "draw_meps",
    "draw_noise_map",
    "draw_overcorrection",
    "draw_pcist",
    "draw_recovery",
    "draw_regularization",
    "draw_repairs",
    "draw_resolution",
    "draw_responses",
    "draw_side_by_side",
    "draw_sources",
    "draw_spikes",
    "draw_split_half",
    "draw_stages",
    "draw_step",
    "draw_tension",
    "draw_tep",
    "draw_time_frequency",
    "draw_topographies",
    "draw_trials",
    "rendered",
    "shown",
]
