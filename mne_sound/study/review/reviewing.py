"""Going through the recordings of a study table, the worst first."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ...recordings.channels import channel_names
from ..clean.decisions import components_by_step, settings_of_filter
from ..execution.resuming import EarlierRun
from ..group.gather import outcome_on_disk, recordings_in
from ..group.summary import rank
from ..inputs.checksums import is_made_from
from ..inputs.entities import select
from ..inputs.jobs import Job, plan_jobs
from ..inputs.members import Member
from ..inputs.table.editing import change_cells
from ..inputs.table.row import as_cell
from ..outputs.outcome import Outcome, with_results
from .views import components_to_review, trials_to_review

Item = TypeVar("Item", str, int)
#: Tells the user a line.
Say = Callable[[str], None]


@dataclass(frozen=True)
class Candidate:
    """A recording of the table, and its results as they were last made, if it has any."""

    member: Member
    outcome: Outcome


def worst_first(table: Path, out: Path, selection: Mapping[str, Any]) -> list[Candidate]:
    """Return the recordings that are not excluded, in the order of the summary."""
    members = recordings_in(out, table)[0]
    candidates = []
    for member in select({one: one.labels for one in members}, selection):
        content = EarlierRun.at(member.place).content
        if content and not member.row.exclude and is_made_from(content["input"], member.path):
            outcome = with_results(member.path, member.place, "skipped", "", content["record"])
            candidates.append(Candidate(member, outcome))
    return sorted(candidates, key=lambda one: rank(one.outcome))


def review(candidate: Candidate, table: Path, out: Path, say: Say) -> bool:
    """Show one recording, and save each window's marks as it closes. Tell if any has changed."""
    # The table may have changed since the review began, by our hand or the user's.
    members = recordings_in(out, table)[0]
    jobs = [
        (job, member)
        for job in plan_jobs(members)
        for member in job.members
        if member.name == candidate.member.name
    ]
    if not jobs:
        say("It is no longer among the rows to clean.")
        return False
    (job, member), record, has_changed = jobs[0], candidate.outcome.record, False
    for cells in _trials_and_channels(job, member, record, say):
        has_changed |= _save(table, [member], cells, say)
    if any("ICA" in step["class"] for step in record["steps"]):
        outcomes = (outcome_on_disk(one, members) for one in job.members)
        if has_changed or any(one.status == "failed" for one in outcomes):
            say("Its ICA will change with its row. Clean again, and then review the components.")
        else:
            has_changed |= _save(table, job.members, _components(job, member, say), say)
    return has_changed


def exclude(candidate: Candidate, table: Path, reason: str) -> None:
    """Leave a recording out of the group."""
    change_cells(table, [(candidate.member.row, {"exclude": reason})])


def _save(table: Path, members: Sequence[Member], cells: Mapping[str, str], say: Say) -> bool:
    if cells:
        change_cells(table, [(one.row, cells) for one in members])
    for column, text in cells.items():
        say(f"{column}: {text or 'empty'}")
    return bool(cells)


def _trials_and_channels(
    job: Job, member: Member, record: Mapping[str, Any], say: Say
) -> Iterator[dict[str, str]]:
    """Show the two windows, and yield after each the cells that have changed."""
    from ...viz import browsers

    epochs = trials_to_review(job).get(member.name)
    if epochs is None:
        say("It has no single trials to show.")
        return
    settings, names, numbers = member.settings, epochs.ch_names, epochs.selection.tolist()
    own_bads, kept = (
        channel_names(given, names, "the study table")
        for given in (member.row.settings.get("bads", ()), settings.keep_channels)
    )
    earlier = record.get("by_hand", {}).get("bads", [])
    found = [name for name in record["bad_channels"] if name not in earlier]
    bads = [one for one in names if one in (*found, *epochs.info["bads"]) and one not in kept]
    automatic = set(record.get("trials_dropped", ())) - set(settings.keep_trials)
    dropped = [one for one in numbers if one in automatic or one in settings.drop]
    for number, reason in record.get("dropped_because", {}).items():
        say(f"Trial {number}: {reason}.")

    epochs.info["bads"] = list(bads)
    now_dropped, now_bad = browsers.mark_trials(epochs, dropped, member.name)
    columns, given = ("drop", "keep_trials"), (settings.drop, settings.keep_trials)
    yield _changed_cells(columns, given, dropped, now_dropped)

    epochs.info["bads"] = now_bad
    good = [at for at, number in enumerate(numbers) if number not in now_dropped]
    now_bad = browsers.mark_channels(epochs[good] if good else epochs, member.name)
    yield _changed_cells(("bads", "keep_channels"), (own_bads, kept), bads, now_bad)


def _changed_cells(
    columns: tuple[str, str],
    given: tuple[Sequence[Item], Sequence[Item]],
    before: Collection[Item],
    after: Collection[Item],
) -> dict[str, str]:
    """Return the cells for what is bad by hand and what is kept, as far as the marks change them.

    Taking away a mark of one's own leaves the choice to the recipe again.
    """
    added, kept = map(set, given)
    marked, cleared = set(after) - set(before), set(before) - set(after)
    now = added - cleared | marked, kept - marked | cleared - added
    return {
        column: as_cell(column, sorted(new))
        for column, old, new in zip(columns, (added, kept), now)
        if new != old
    }


def _components(job: Job, member: Member, say: Say) -> dict[str, str]:
    """Show each ICA in turn, until one's choice changes what the next would see."""
    from ...viz import browsers

    views = components_to_review(job)
    given = settings_of_filter({one.name: one.settings for one in job.members}).components
    chosen = components_by_step(given, [one.step for one in views])
    for view in views:
        before = sorted(view.ica.exclude)
        after = browsers.mark_components(view.ica, view.epochs, f"{member.name}, {view.step}")
        if after != before:
            if view is not views[-1]:
                say("The next ICA will change with this. Clean again, and then review it.")
            by_step = chosen | {view.step: after}
            return {"components": as_cell("components", by_step if len(views) > 1 else after)}
    return {}
