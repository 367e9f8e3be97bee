"""Files that are shorter than they say, as after a broken copy or a crash while recording.

Where the samples that remain are right, the user is warned. All else is refused.
"""

import re
import struct
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from .fif_tags import fif_parts, is_fif

_EDF_HEADER, _EDF_BEFORE_COUNTS, _EDF_FIELD = 256, 216, 8
_BRAINVISION_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_MATLAB_HEADER, _HDF5_START = 128, 512
_NEUROSCAN_EVENTS_AT = 886


class CutOffError(ValueError):
    """A file lacks its end, and cannot be used without it."""

    @classmethod
    def of(cls, path: Path, how: str = "") -> "CutOffError":
        """Word the error, with what shows it."""
        return cls(
            f"MNE cannot read {path}: it is cut off{f' ({how})' if how else ''}. Copy it again "
            "from the original, or save it again."
        )


def check_length(path: Path) -> str | None:
    """Raise ``CutOffError``, or return a warning if the rest of a cut-off file can be used."""
    if not path.is_file():
        return None
    if not path.stat().st_size:
        raise CutOffError.of(path, "the file is empty")
    check = _check_fif if is_fif(path) else _CHECKS.get(path.suffix.lower())
    # What is wrong with a header that we do not understand, its reader will tell.
    try:
        return check(path) if check else None
    except CutOffError:
        raise
    except (ValueError, LookupError, ArithmeticError, OSError, struct.error):
        return None


def check_size(path: Path, n_bytes: int, data_file: Path | None = None) -> None:
    """Refuse a recording if its file, or its file of data, has fewer bytes than it should."""
    size = (data_file or path).stat().st_size
    if size < n_bytes:
        which = data_file.name if data_file else "it"
        raise CutOffError.of(path, f"{which} has {size} bytes, and should have {n_bytes} or more")


def _check_fif(path: Path) -> None:
    for part in fif_parts(path):
        if not part.path.is_file():
            raise CutOffError(
                f"MNE cannot read {path}: it is cut off, since its next part {part.path.name} is "
                "missing. Put all parts into one folder, under the names that they were saved with."
            )
        if part.is_cut_off:
            raise CutOffError.of(path, "" if part.path == path else f"in its part {part.path.name}")


def _check_edf(path: Path) -> str | None:
    with path.open("rb") as file:
        header = file.read(_EDF_HEADER)
        if not header.startswith((b"0    ", b"\xffBIOSEMI")):
            return None
        check_size(path, _EDF_HEADER)
        start, n_records, n_signals = int(header[184:192]), int(header[236:244]), int(header[252:])
        check_size(path, start)
        file.seek(_EDF_HEADER + n_signals * _EDF_BEFORE_COUNTS)
        n_samples = sum(int(file.read(_EDF_FIELD)) for _ in range(n_signals))
    record = n_samples * (3 if path.suffix.lower() == ".bdf" else 2)
    check_size(path, start + record)
    n_present, seconds = (path.stat().st_size - start) // record, float(header[244:252])
    if n_present >= n_records:
        return None
    return _rest_is_used(path, n_present * seconds, f"its header says {n_records * seconds:g} s")


def _check_brainvision(path: Path) -> str | None:
    lines = re.findall(r"^(\w+)=(.*?)\s*$", _brainvision_text(path), re.MULTILINE)
    header = {key.lower(): value for key, value in reversed(lines)}
    data_file = path.parent / header["datafile"]
    frame = int(header["numberofchannels"]) * _BRAINVISION_BYTES[header["binaryformat"]]
    if header["dataformat"] != "BINARY":
        return None
    check_size(path, frame, data_file)
    n_present, n_spare = divmod(data_file.stat().st_size, frame)
    interval = 1e-6 * float(header["samplinginterval"])
    n_told, n_marked = int(header.get("datapoints", 0)), _last_marker(path, header)
    if n_present < n_told:
        sign = f"its header says {n_told * interval:g} s"
    # A marker of the end may lie just behind the last sample.
    elif n_present + 1 < n_marked:
        sign = f"its markers go on until {n_marked * interval:g} s"
    elif n_spare:
        sign = "it ends in the middle of a sample"
    else:
        return None
    if header["dataorientation"] != "VECTORIZED":
        return _rest_is_used(data_file, n_present * interval, sign)
    # The channels lie one after the other, and MNE would divide what is left among them all.
    if n_present == n_told:
        return None
    raise CutOffError.of(path, f"{data_file.name} lacks its last channels: {sign}")


def _last_marker(path: Path, header: dict[str, str]) -> int:
    with suppress(KeyError, OSError):
        text = _brainvision_text(path.parent / header["markerfile"])
        samples = re.findall(r"^Mk\d+=[^,]*,[^,]*,(\d+)", text, re.MULTILINE)
        return max(map(int, samples), default=0)
    return 0


def _brainvision_text(path: Path) -> str:
    content = path.read_bytes()
    with suppress(UnicodeDecodeError):
        return content.decode("utf-8")
    return content.decode("cp1252", "replace")


def _check_matlab(path: Path) -> None:
    with path.open("rb") as file:
        header = file.read(_MATLAB_HEADER)
        if header.startswith(b"MATLAB 7.3"):
            check_size(path, _HDF5_START + _MATLAB_HEADER)
            file.seek(_HDF5_START)
            check_size(path, _end_of_hdf5(file.read(_MATLAB_HEADER)))
        elif header.startswith(b"MATLAB 5"):
            end, order = _MATLAB_HEADER, "<" if header.endswith(b"IM") else ">"
            check_size(path, end)
            while len(tag := file.read(8)) == 8 and any(tag):
                end = file.seek(struct.unpack(f"{order}II", tag)[1], 1)
                check_size(path, end)


def _end_of_hdf5(superblock: bytes) -> int:
    """Return the size that an HDF5 file with addresses of eight bytes gives itself."""
    at = {0: 40, 1: 44, 2: 28, 3: 28}[superblock[8]]
    return struct.unpack_from("<Q", superblock, at)[0]


def _check_cnt(path: Path) -> None:
    with path.open("rb") as file:
        header = file.read(_NEUROSCAN_EVENTS_AT + 4)
    if header.startswith(b"RIFF"):
        check_size(path, struct.unpack_from("<I", header, 4)[0])
    elif header.startswith(b"RF64"):
        check_size(path, struct.unpack_from("<Q", header, 4)[0])
    elif header.startswith(b"Version"):
        check_size(path, _NEUROSCAN_EVENTS_AT + 4)
        # Neuroscan's table of events follows the samples.
        check_size(path, struct.unpack_from("<i", header, _NEUROSCAN_EVENTS_AT)[0])


def _rest_is_used(path: Path, seconds: float, sign: str) -> str:
    return (
        f"{path.name} is cut off: it contains {seconds:g} s, but {sign}. Only that part is used. "
        "Copy it again from the original, if that is whole."
    )


_CHECKS: dict[str, Callable[[Path], str | None]] = {
    ".bdf": _check_edf,
    ".cnt": _check_cnt,
    ".edf": _check_edf,
    ".set": _check_matlab,
    ".vhdr": _check_brainvision,
}
