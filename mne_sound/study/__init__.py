"""From many recordings to results on disk."""

from .batch import clean_files
from .gathering import gather_results
from .group import GroupResponse, read_group
from .outcome import Outcome
from .settings import Settings, read_settings

__all__ = [
    "GroupResponse",
    "Outcome",
    "Settings",
    "clean_files",
    "gather_results",
    "read_group",
    "read_settings",
]
