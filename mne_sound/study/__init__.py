"""From many recordings to results on disk."""

from .batch import Outcome, clean_files
from .settings import Settings, read_settings

__all__ = ["Outcome", "Settings", "clean_files", "read_settings"]
