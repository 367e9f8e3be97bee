"""Sections for :class:`mne.Report`."""

from .cleaning import add_to_report

__all__ = ["add_to_report"]
