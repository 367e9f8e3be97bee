"""The markers of a recording from its ``events.tsv``, whichever column names them."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from ..._checks import counted, warn
from ..._containers.events import is_bad_span, is_break
from ..._tables import Table, as_number, plain_word, read_table
from ...recordings.event_names import events_named, offer

#: Something for each line of the table that has it.
Names = dict[int, str]

#: The columns that say what an event is, in the order of their use.
_KINDS = ("trial_type", "stim_type", "event_type", "type", "event", "marker")
_CODES = ("value", "event_value", "code", "event_code", "trigger")
_CONDITIONS = ("condition", "conditions", "cond", "trial_condition")
_TIMES = re.compile(r"onset|durations?|.*sample|latency|rt|responsetime")
#: Columns that say what the subject did, or describe the event.
_NO_CONDITION = re.compile(r"response.*|accuracy|correct|hed|channels?")
#: Columns that count the events or remark on a few, unless most rows have words in them.
_SELDOM_CONDITION = re.compile(
    r"(trial|block|run|epoch|event|pulse)(n[or]?|num|number|index|id)?|notes?|comments?"
)
#: A column may hold conditions if it has at most so many values, each this often on average.
_MOST_CONDITIONS, _LEAST_EVENTS = 12, 3
#: What an annotation has of its own, and so cannot have among its extras.
_NO_EXTRAS = ("onset", "duration", "description", "chnames", "sample", "trialtype", "value")


def set_events(raw: mne.io.BaseRaw, path: Path, wanted: Sequence[str] = ()) -> None:
    """Replace a recording's markers with those of the table. Its joins and pauses stay.

    A ``wanted`` event may be a value of any column.
    """
    table = read_table(path, ["onset"])
    if not table.rows:
        if not all(map(is_break, raw.annotations.description)):
            warn(f"{path} has no events, so the recording's own markers are used. Fill it in.")
        return
    onsets, durations = _times(table, raw)
    names = _names(table, list(onsets))
    markers = [*names.items(), *_conditions(table, names, wanted)]
    extras = _extras(table)
    own = raw.annotations[[_is_join(str(text)) for text in raw.annotations.description]]
    told = mne.Annotations(
        [onsets[line] for line, _ in markers],
        [durations.get(line, 0.0) for line, _ in markers],
        [name for _, name in markers],
        extras=[extras[line] for line, _ in markers],
    )
    raw.set_annotations(told, emit_warning=False)
    notes = raw.annotations
    for onset, duration, text in zip(own.onset, own.duration, own.description):
        is_near = np.abs(notes.onset - onset) < 1 / raw.info["sfreq"]
        if text not in notes.description[is_near]:
            notes.append(onset, duration, str(text))


def _is_join(text: str) -> bool:
    return text == "BAD_ACQ_SKIP" or (is_break(text) and not is_bad_span(text))


def _times(table: Table, raw: mne.io.BaseRaw) -> tuple[dict[int, float], dict[int, float]]:
    """Return the onsets of the events in the recording, and their durations."""
    onsets = table.numbers("onset")
    durations = table.numbers(table.heading("duration", "duration (s)"))
    for line, duration in durations.items():
        if duration < 0:
            raise table.error(line, f"the duration is {duration:g}. Write 0 or more, or n/a.")
    if untimed := [line for line in table.rows if line not in onsets]:
        text = f"there is no onset. Give one: {counted(len(untimed), 'row')} without is left out."
        warn(table.about(untimed[0], text))
    end = raw.n_times / raw.info["sfreq"]
    outside = [line for line, at in onsets.items() if not -durations.get(line, 0) <= at <= end]
    if outside:
        text = (
            f"the onset {onsets[outside[0]]:g} lies outside the recording of {end:.1f} s, as "
            f"{len(outside)} of {len(onsets)} do. Give onsets in seconds from its first sample."
        )
        if len(outside) > len(onsets) / 2:
            raise table.error(outside[0], text)
        warn(table.about(outside[0], f"{text} These events are left out."))
    return {line: onsets[line] for line in sorted(onsets.keys() - outside)}, durations


def _names(table: Table, lines: list[int]) -> Names:
    """Name each event for its kind or else its code, and for both if a kind has several codes."""
    codes = _column(table, table.heading(*_CODES), lines)
    kinds = _first_filled(table, _KINDS, lines)
    if not kinds and not codes:
        kinds = _first_filled(table, _CONDITIONS, lines) or dict.fromkeys(lines, "n/a")
    kinds = _in_one_spelling(table, kinds, codes)
    values, by_kind = _column(table, "value", lines), defaultdict(set)
    for line, kind in kinds.items():
        by_kind[kind].add(values.get(line))
    names = codes | {
        line: f"{kind}/{values.get(line, 'na')}" if len(by_kind[kind]) > 1 else kind
        for line, kind in kinds.items()
    }
    names = _first_filled(table, _CONDITIONS, lines) | names
    if unnamed := [line for line in lines if line not in names]:
        text = f"the event has no trial_type. Give one: {len(unnamed)} without are left out."
        warn(table.about(unnamed[0], text))
    return names


def _first_filled(table: Table, columns: Sequence[str], lines: list[int]) -> Names:
    return next(filter(None, (_column(table, one, lines) for one in columns)), {})


def _column(table: Table, column: str | None, lines: Sequence[int]) -> Names:
    """Return the values of some lines. A spreadsheet may have made 11.0 of the code 11."""
    texts = table.texts(column)
    return {line: re.sub(r"^(\d+)[.,]0+$", r"\1", texts[line]) for line in lines if line in texts}


def _in_one_spelling(table: Table, names: Names, codes: Names) -> Names:
    """Give ``Left`` and ``left`` the commoner spelling, unless their codes tell them apart."""
    spellings = defaultdict(list)
    for line, name in names.items():
        # Single letters, as A and a, may well be two stimuli.
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".,;")
        key = plain if len(name) > 1 else name
        spellings[key, codes.get(line)].append(line)
    unified: Names = {}
    for lines in spellings.values():
        usual = Counter(names[line] for line in lines).most_common(1)[0][0]
        unified |= dict.fromkeys(lines, usual)
        if odd := [line for line in lines if names[line] != usual]:
            text = f"{names[odd[0]]!r} is read as {usual!r}. If they differ, rename one."
            warn(table.about(odd[0], text))
    return unified


def _conditions(table: Table, names: Names, wanted: Sequence[str]) -> list[tuple[int, str]]:
    """Return further markers from the columns of conditions, and warn of any other such column."""
    known = list(set(names.values()))
    lacking = [one for one in wanted if not events_named(one, known)]
    markers = []
    for heading in [one for one in table.headings if not _TIMES.fullmatch(plain_word(one))]:
        values = _column(table, heading, list(names))
        # A number alone would pass for a trigger code.
        labels = {
            line: value if as_number(value) is None else f"{heading}/{value}"
            for line, value in values.items()
        }
        is_wanted = any(events_named(one, list(set(labels.values()))) for one in lacking)
        if not (is_wanted or _may_name_conditions(heading, values, len(names))):
            continue
        parted = _parted(names, labels)
        is_for_conditions = heading == table.heading(*_CONDITIONS)
        if is_wanted or is_for_conditions:
            _warn_of_empty_cells(table, heading, names, labels)
        if is_wanted or (parted and is_for_conditions):
            labels = _in_one_spelling(table, labels, {})
            markers += [(line, label) for line, label in labels.items() if label != names[line]]
        elif parted and not lacking:
            counts = Counter(labels[line] for line in parted)
            text = (
                f"the column {heading!r} parts the events {names[parted[0]]!r} into "
                f"{offer(counts)}. If these are conditions, name them with --event or in "
                "trial_type: they are not kept apart."
            )
            warn(table.about(parted[0], text))
    return markers


def _may_name_conditions(heading: str, values: Names, n_events: int) -> bool:
    if _SELDOM_CONDITION.fullmatch(plain_word(heading)):
        return sum(as_number(one) is None for one in values.values()) > n_events / 2
    return not _NO_CONDITION.fullmatch(plain_word(heading))


def _warn_of_empty_cells(table: Table, heading: str, names: Names, labels: Names) -> None:
    """Warn of a kind of event that has its condition only in some rows, such as a block's first."""
    labelled = {names[line] for line in labels}
    if empty := [line for line in names if line not in labels and names[line] in labelled]:
        text = (
            f"the column {heading!r} is empty, as in {counted(len(empty), 'row')} in all. Fill in "
            "every row: a condition does not carry on from the row above."
        )
        warn(table.about(empty[0], text))


def _parted(names: Names, labels: Names) -> list[int]:
    """Return the labelled lines of the first kind of event that the labels part into groups."""
    for name in dict.fromkeys(names.values()):
        lines = [line for line in names if names[line] == name]
        labelled = [line for line in lines if line in labels]
        n_groups = len({labels.get(line) for line in lines})
        is_few = n_groups <= min(_MOST_CONDITIONS, len(lines) / _LEAST_EVENTS)
        if n_groups > 1 and is_few and len(labelled) > 1 and not is_break(name):
            return labelled
    return []


def _extras(table: Table) -> dict[int, dict[str, float | str]]:
    """Return the other cells of each line, which the saved annotations keep."""
    extras: dict[int, dict[str, float | str]] = {line: {} for line in table.rows}
    for heading in table.headings:
        if plain_word(heading) not in _NO_EXTRAS:
            for line, text in table.texts(heading).items():
                number = as_number(text)
                extras[line][heading] = text if number is None else number
    return extras
