"""Corrections that last: what the results on disk remember of one recording's own settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..inputs.members import Member
from ..inputs.table.row import DECISIONS, Row, without_row
from ..settings import DROP_AMONG_KEPT, Settings, as_recorded

#: The options that correct one recording, and the endings of such parameters of steps.
_CORRECTIONS = (*DECISIONS, "montage", "forward", "reference", "eog", "emg", "ecg", "unit")
_CORRECTING_PARAMETERS = ("__drop", "__exclude", "__bads", DROP_AMONG_KEPT)


def recorded_settings(content: Mapping[str, Any]) -> Settings:
    """Return the settings that repeat the results with this parameters file."""
    return as_recorded(Settings(**content["settings"]), content["record"])


def with_edited_row(content: Mapping[str, Any], row: Row) -> Settings:
    """Return the settings of earlier results, with their row as it is now."""
    settings = recorded_settings(content)
    if row.table is not None:
        settings = without_row(settings, content["input"].get("from_row", {}))
    return row.applied_to(settings)


def earlier_corrections(member: Member, content: Mapping[str, Any]) -> dict[str, Any]:
    """Return the corrections in a recording's results of which the command says nothing now."""
    then, now, usual = recorded_settings(content), member.settings, Settings()
    if member.row.table is not None:
        then = without_row(then, content["input"].get("from_row", {}))
    kept = {
        name: getattr(then, name)
        for name in _CORRECTIONS
        if getattr(now, name) == getattr(usual, name) != getattr(then, name)
    }
    own = {name: one for name, one in then.overrides.items() if _corrects(name)}
    if own and not any(map(_corrects, now.overrides)):
        kept["overrides"] = {**now.overrides, **own}
    return kept


def with_corrections(member: Member, corrections: Mapping[str, Any]) -> Member:
    """Return the member with these settings over its own."""
    return replace(member, settings=replace(member.settings, **corrections))


def _corrects(parameter: str) -> bool:
    return parameter.endswith(_CORRECTING_PARAMETERS)
