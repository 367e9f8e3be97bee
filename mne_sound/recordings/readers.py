"""Opening a file of any format, with its reader's warnings."""

import re
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import mne

from .._checks import warn
from .._files import existing_path
from .._types import Instance
from .cut_off import CutOffError, check_length
from .edf import EDF_ENDINGS, read_edf
from .eeglab import read_eeglab
from .event_names import from_fif

Reader = Callable[[Path], Instance]

_ENDING = re.compile(r"([-_](epo|ave|raw|eeg|meg))?\.(fif\.gz|cdt\.\w+|\w+)$", re.IGNORECASE)
#: Warnings that say nothing about the data.
_IDLE_WARNINGS = re.compile(r"naming conventions|inspect \.set file|[Pp]reload")
#: How MNE words that a reader lacks a package.
_NEEDED_PACKAGE = re.compile(r"the module ([\w.-]+(?:>=[\w.]+)?).* is needed")


def stem_of(path: Path) -> str:
    """Return a file's name without its extension and MNE's or BIDS's suffix."""
    return _ENDING.sub("", path.name) or path.stem


def read_recording(path: Path) -> Instance:
    """Return the Raw or Epochs in a file, unloaded where possible, or its averages."""
    path = existing_path(path, "recording")
    name = path.name.lower()
    readers: list[Reader] = [read_edf if name.endswith(EDF_ENDINGS) else mne.io.read_raw]
    if name.endswith((".fif", ".fif.gz")):
        named = {"epo": _read_epochs, "ave": _read_averages}.get(name.rpartition(".fif")[0][-3:])
        readers = list(
            dict.fromkeys([named or _read_raw_fif, _read_raw_fif, _read_epochs, _read_averages])
        )
    elif name.endswith(".set"):
        readers = [read_eeglab]
    # Where formats share an ending, MNE tries each and does not tell why they failed.
    elif name.endswith(".cnt") and _is_riff(path):
        readers = [mne.io.read_raw_ant]
    elif name.endswith(".dat") and path.with_suffix(".dap").exists():
        readers = [mne.io.read_raw_curry]
    return _read_with_first(readers, path)


def _is_riff(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"RIFF", b"RF64")


def _read_with_first(readers: list[Reader], path: Path) -> Instance:
    """Try the readers in turn. If all fail, the first one's error is told."""
    try:
        return with_warnings(readers[0], path)
    except (CutOffError, MemoryError):
        raise
    # Readers fail in every way on a file that is not theirs.
    except Exception as error:
        for read in readers[1:]:
            with suppress(Exception):
                return with_warnings(read, path)
        if package := _missing_package(error):
            raise ValueError(
                f"MNE cannot read {path} without the package {package}. Install it: "
                f'pip install "{package}"'
            ) from error
        reason = str(error).split("\n")[0].split(". ")[0] or type(error).__name__
        raise ValueError(
            f"MNE cannot read {path} ({reason}). Give a whole recording, epochs or averages."
        ) from error


def _missing_package(error: Exception) -> str | None:
    if isinstance(error, ModuleNotFoundError) and error.name:
        return error.name.partition(".")[0]
    named = _NEEDED_PACKAGE.search(str(error))
    return named[1] if named else None


def with_warnings(read: Reader, path: Path) -> Instance:
    """Read a file, and pass on what the reader warns of if it succeeds."""
    cut_off = check_length(path)
    with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        inst = read(path)
        _check_last_sample(inst, path)
    for one in caught:
        is_about_data = issubclass(one.category, RuntimeWarning | UserWarning)
        if is_about_data and not _IDLE_WARNINGS.search(str(one.message)):
            warn(f"Reading {path.name}: {one.message}")
    if cut_off:
        warn(cut_off)
    return inst


def _check_last_sample(inst: Instance, path: Path) -> None:
    """Readers that load later believe the header, in any format."""
    if isinstance(inst, mne.io.BaseRaw) and inst.n_times:
        try:
            inst.get_data(start=inst.n_times - 1)
        except (ValueError, RuntimeError, AssertionError, IndexError, EOFError) as error:
            raise CutOffError.of(path, "its last sample cannot be read") from error


def _read_raw_fif(path: Path) -> mne.io.BaseRaw:
    return _with_plain_annotations(mne.io.read_raw_fif(path))


def _read_epochs(path: Path) -> mne.BaseEpochs:
    try:
        epochs = mne.read_epochs(path, proj=False, preload=False)
    except ValueError as error:
        if "values to unpack" not in str(error):
            raise
        epochs = _read_with_escapes(path)
    epochs.event_id = {from_fif(name): code for name, code in epochs.event_id.items()}
    return _with_plain_annotations(epochs)


def _read_with_escapes(path: Path) -> mne.BaseEpochs:
    """MNE escapes a name beyond Latin-1 with a semicolon, at which its reader then splits."""
    with tempfile.TemporaryDirectory() as folder:
        mended = Path(folder, path.name)
        mended.write_bytes(re.sub(rb"(&#\d{3,5});", b"\\1\x01", path.read_bytes()))
        return mne.read_epochs(mended, proj=False, preload=True)


def _read_averages(path: Path) -> list[mne.Evoked]:
    averages = [one for one in mne.read_evokeds(path, proj=False) if one.kind == "average"]
    if not averages:
        raise ValueError("it contains no averages")
    for one in averages:
        one.comment = from_fif(one.comment or "")
    return averages


def _with_plain_annotations(inst: Instance) -> Instance:
    if inst.annotations is not None and len(inst.annotations):
        texts = set(map(str, inst.annotations.description))
        inst.annotations.rename({text: from_fif(text) for text in texts})
    return inst
