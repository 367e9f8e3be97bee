"""Collecting the warnings of a run, for the user and for the record."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import mne


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Silence MNE's log, and yield a list that ends up with each warning's text."""
    texts: list[str] = []
    with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("ignore", ResourceWarning)
        mne.utils.logger.addFilter(_is_no_note)
        try:
            yield texts
        finally:
            mne.utils.logger.removeFilter(_is_no_note)
    texts += dict.fromkeys(" ".join(str(one.message).split()) for one in caught)


def _is_no_note(record: logging.LogRecord) -> bool:
    """Hold back the steps' notes, which reach the user through the record."""
    return not hasattr(record, "is_note")
