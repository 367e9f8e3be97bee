"""One file in, all its results out."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne

from .._files import existing_path
from .._types import Instance
from ..recordings.readers import Reader, read_recording
from .destination import Destination
from .messages import collected_warnings
from .recipe_choice import clean_instance
from .record import make_record
from .results import write_results
from .settings import FORMAT, FORMAT_VERSION, Settings


def clean_file(
    path: Path,
    destination: Destination,
    settings: Settings,
    overwrite: bool,
    read: Reader = read_recording,
) -> dict[str, Any]:
    """Clean a file, write its results, and return the content of its parameters file."""
    if not overwrite:
        destination.check_free()
    origin = fingerprint(existing_path(path, "recording"))
    return clean_and_write(lambda: read(path), origin, destination, settings)[0]


def clean_and_write(
    read: Callable[[], Instance],
    origin: dict[str, Any],
    destination: Destination,
    settings: Settings,
) -> tuple[dict[str, Any], Instance]:
    """Return the content of the parameters file, and the cleaned data."""
    with collected_warnings() as warned:
        cleaning = clean_instance(read(), settings)
    with mne.use_log_level("error"):
        record = make_record(cleaning, warned)
        content = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "input": origin,
            "settings": settings.as_json(),
            "record": record,
        }
        write_results(cleaning, destination, content)
    return content, cleaning.cleaned


def fingerprint(path: Path) -> dict[str, Any]:
    """Return what tells whether an input has changed since it was cleaned."""
    status = path.stat()
    return {"path": str(path.resolve()), "bytes": status.st_size, "modified": status.st_mtime}
