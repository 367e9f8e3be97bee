"""Named recipes, their comparison, and the road from files to results."""

from .batch import Outcome, clean_files
from .comparison import Comparison, compare_pipelines
from .recipes import RECIPES, make_tms_pipeline
from .settings import Settings, read_settings

__all__ = [
    "RECIPES",
    "Comparison",
    "Outcome",
    "Settings",
    "clean_files",
    "compare_pipelines",
    "make_tms_pipeline",
    "read_settings",
]
