"""Numbers across subjects and sessions: contrasts and reliability."""

from .clusters import Cluster
from .contrasts import compare_conditions, contrast, interaction
from .halves import SplitHalf, split_half
from .measure_tests import Friedman, MeasureTest, friedman
from .reliability import ccc, icc, smallest_detectable_change
from .result import Contrast

__all__ = [
    "Cluster",
    "Contrast",
    "Friedman",
    "MeasureTest",
    "SplitHalf",
    "ccc",
    "compare_conditions",
    "contrast",
    "friedman",
    "icc",
    "interaction",
    "smallest_detectable_change",
    "split_half",
]
