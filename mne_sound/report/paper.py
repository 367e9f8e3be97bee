"""Saving a figure as a journal wants it."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._files import replacing
from .._types import PathName

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Of the PNG file, and of the maps within the PDF file.
_DPI = 600
#: No date, so that the same figure gives the same file.
_FORMATS = {".pdf": {"CreationDate": None}, ".png": {}}


def save_figure(figure: "Figure", fname: PathName, *, overwrite: bool = False) -> list[Path]:
    """Save a figure at its own size as PDF, with text that can be edited, and as PNG at 600 dpi.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        Any figure, such as that of :meth:`Contrast.plot <mne_sound.stats.Contrast.plot>`.
    fname : path-like
        The name of both files, with either ending or with none.
    overwrite : bool
        Whether to replace files that exist.

    Returns
    -------
    paths : list of pathlib.Path
        The PDF and the PNG file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from matplotlib.figure import Figure
    >>> from mne_sound import save_figure
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [one.name for one in save_figure(Figure((1, 1)), pathlib.Path(folder, "figure"))]
    ['figure.pdf', 'figure.png']
    """
    import matplotlib

    stem = Path(fname).expanduser()
    stem = stem.with_suffix("") if stem.suffix.lower() in _FORMATS else stem
    paths = [stem.with_name(stem.name + ending) for ending in _FORMATS]
    # TrueType fonts stay text in a drawing program, and a tight box would change the width.
    style: dict[Any, Any] = {"pdf.fonttype": 42, "savefig.bbox": "standard"}
    with ExitStack() as stack, matplotlib.rc_context(style):
        unfinished = [stack.enter_context(replacing(path, overwrite)) for path in paths]
        for path in unfinished:
            figure.savefig(path, dpi=_DPI, facecolor="white", metadata=_FORMATS[path.suffix])
    return paths
