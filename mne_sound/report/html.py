"""Tables and paragraphs in which users' text stays text."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any
from urllib.parse import quote

import mne


@dataclass(frozen=True)
class Link:
    """A cell that leads to a file beside the page."""

    text: str
    target: str


def paragraph(text: str) -> str:
    """Return text as a paragraph."""
    return f"<p>{escape(text)}</p>"


def callout(headline: str, lines: Sequence[str], is_good: bool) -> str:
    """Return a coloured box with a headline and a paragraph for each line."""
    kind = "success" if is_good else "warning"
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

    def add_html(self, title: str, *parts: str) -> None:
        """Add paragraphs and tables."""
        self.report.add_html("".join(parts), title, section=self.title, tags=("mne-sound",))

    def add_drawing(self, title: str, caption: str, draw: str, *args: Any) -> None:
        """Add what the named function of ``viz`` draws."""
        # Imported here, so that importing the package does not import matplotlib.
        from .. import viz

        with warnings.catch_warnings():
            # A name in a script that the font lacks still stands in the page's text.
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            figure = viz.rendered(getattr(viz, draw), *args)
            self.report.add_figure(
                figure,
                title,
                caption=caption,
                section=self.title,
                tags=("mne-sound",),
                image_format="png",
            )


def _cell(value: Any) -> str:
    if isinstance(value, Link):
        return f'<a href="{quote(value.target)}">{escape(value.text)}</a>'
    if isinstance(value, float):
        return "–" if value != value else f"{value:z.3g}"
    return "–" if value is None else escape(str(value))
