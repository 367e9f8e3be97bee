"""Tables and paragraphs in which users' text stays text."""

import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import mne

from .._checks import rounded
from .pictures import Picture, save_pictures

#: HTML or a picture, and the call that adds the text or the picture's file to a report.
Part = tuple[str | Picture, Callable[[Any], None]]


@dataclass(frozen=True)
class Link:
    """A cell that leads to a file beside the page."""

    text: str
    target: str


def paragraph(text: str) -> str:
    """Return text as a paragraph."""
    return f"<p>{escape(text)}</p>"


def callout(headline: str, lines: Sequence[str], is_good: bool | None) -> str:
    """Return a box with a headline and a paragraph for each line; grey if nothing is known."""
    kind = {True: "success", False: "warning", None: "secondary"}[is_good]
    return (
        f'<div class="alert alert-{kind}" style="overflow-wrap: anywhere">'
        f"<h5>{escape(headline)}</h5>{''.join(map(paragraph, lines))}</div>"
    )


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return a table in the style of MNE's reports."""
    head = "".join(f'<th scope="col">{escape(name)}</th>' for name in header)
    body = "".join(
        f"<tr>{''.join(f'<td>{_cell(value)}</td>' for value in row)}</tr>" for row in rows
    )
    return (
        '<div class="table-responsive"><table class="table table-sm table-striped">'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


@dataclass(frozen=True)
class Section:
    """A titled part of a report."""

    report: "mne.Report"
    title: str
    #: If given, the parts wait here for ``add_parts``, which draws their pictures side by side.
    waiting: list[Part] | None = None

    def add_html(self, title: str, *parts: str) -> None:
        """Add paragraphs and tables."""
        self._add("".join(parts), partial(self.report.add_html, title=title))

    def add_drawing(
        self, title: str, caption: str, draw: str | Callable[..., None], *args: Any
    ) -> None:
        """Add what a function draws into a figure; a string names one of ``viz``."""
        add = partial(self.report.add_image, title=title, caption=caption)
        self._add(Picture(draw, args, self.report), add)

    def _add(self, content: str | Picture, add: Callable[..., None]) -> None:
        part = content, partial(add, section=self.title, tags=("mne-sound",))
        if self.waiting is None:
            add_parts([part])
        else:
            self.waiting.append(part)


def add_parts(parts: Sequence[Part]) -> None:
    """Draw all pictures, then add the parts in their order."""
    pictures = [content for content, _ in parts if isinstance(content, Picture)]
    with tempfile.TemporaryDirectory(prefix="mne-sound-") as folder:
        files = iter(save_pictures(pictures, Path(folder)))
        for content, add in parts:
            add(next(files) if isinstance(content, Picture) else content)


def _cell(value: Any) -> str:
    if isinstance(value, Link):
        return f'<a href="{quote(value.target)}">{escape(value.text)}</a>'
    if isinstance(value, float):
        return "–" if value != value else rounded(value)
    return "–" if value is None else escape(str(value))
