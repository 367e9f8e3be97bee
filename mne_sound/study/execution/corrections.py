"""Corrections that last: what the results on disk remember of one recording's own settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..inputs.checksums import is_made_from
from ..inputs.members import Member
from ..inputs.table.row import DECISIONS
from ..settings import DROP_AMONG_KEPT, Settings, as_recorded

#: The options that correct one recording, and the endings of such parameters of steps.
_CORRECTIONS = (*DECISIONS, "montage", "forward", "reference", "eog", "emg", "ecg", "unit")
_CORRECTING_PARAMETERS = ("__drop", "__exclude", "__bads", DROP_AMONG_KEPT)


def recorded_settings(content: Mapping[str, Any]) -> Settings:
    """Return the settings that repeat the results with this parameters file."""
    return as_recorded(Settings(**content["settings"]), content["record"])


def as_cleaned(member: Member, content: Mapping[str, Any]) -> Member:
    """Return the member with the settings of its results, and what their row had covered."""
    rows = [one for one in content["input"].get("rows", []) if one["name"] == member.name]
    # Only the table itself can take a decision back.
    covered = rows[0]["covered"] if rows and member.row.table is not None else {}
    return replace(member, settings=recorded_settings(content), covered=covered)


def earlier_corrections(member: Member, content: Mapping[str, Any]) -> dict[str, Any]:
    """Return the corrections in a recording's results of which the command says nothing now."""
    then, now, usual = as_cleaned(member, content).without_row, member.without_row, Settings()
    kept = {
        name: getattr(then, name)
        for name in _CORRECTIONS
        if getattr(now, name) == getattr(usual, name) != getattr(then, name)
        and (name == "bads" or name not in member.row.settings)
    }
    own = {name: one for name, one in then.overrides.items() if _corrects(name)}
    if own and not any(map(_corrects, now.overrides)):
        kept["overrides"] = {**now.overrides, **own}
    return kept if kept and is_made_from(content["input"], member.path) else {}


def with_corrections(member: Member, corrections: Mapping[str, Any]) -> Member:
    """Return the member with these settings over the command's."""
    if not corrections:
        return member
    corrected = replace(member, settings=replace(member.without_row, **corrections), covered={})
    return corrected.with_row(member.row)


def _corrects(parameter: str) -> bool:
    return parameter.endswith(_CORRECTING_PARAMETERS)
