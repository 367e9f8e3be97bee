"""Labels from the paths of files: by the user's pattern, and a pattern to propose."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ..._checks import listing, warn
from ..._files import folder_above, named_from
from ..._tables import plain_word
from ...head.orientation import is_standard
from ...head.targets import target_of
from ...recordings.readers import stem_of
from .entities import LABELS

_FIELD = re.compile(r"\{([^{}]*)\}|(\*)")
_FIELDS = (*LABELS, "site")
_EXAMPLE = "{subject}/{session}_{site}.vhdr"
_BETWEEN_WORDS = re.compile(r"([/_. -]+)")
#: The words of a path that name a group, a subject, a run, and a session or a condition.
_GROUP = re.compile(r"pat|patients?|con|ctr?l|controls?|healthy|hc|hv|ad|mci|mdd|ms|pd|sc?z", re.I)
_SUBJECT = re.compile(rf"(?:s|su[bj]+|subject|p|pp|vp|participant|id|{_GROUP.pattern})\d+", re.I)
_RUN = re.compile(r"(run|block|rec|part)\d+", re.I)
_SESSION = re.compile(
    r"pre|post\d*|before|after|baseline|followup|(ses|session|visit|day|t)\d", re.I
)
_CONDITION = re.compile(r"sham|real|active|verum|placebo|drug|left|right|high|low", re.I)


def cells_by_pattern(pattern: str, paths: Sequence[Path]) -> list[dict[str, str]]:
    """Return what the fields of a pattern match at the end of each path."""
    parts = _FIELD.split(pattern.replace("\\", "/").removeprefix("./"))
    names = [_column_of(name, pattern) for name in parts[1::3] if name is not None]
    if not names or any(brace in text for text in parts[::3] for brace in "{}"):
        raise ValueError(f"The pattern {pattern!r} is not valid. Write it as {_EXAMPLE!r}.")
    found, doubts = [], []
    for path in paths:
        first, last = (_match(parts, names, path, repeat) for repeat in ("+?", "+"))
        if first is None:
            raise ValueError(
                f"{path} does not end as the pattern {pattern!r} does. Correct the pattern, with * "
                "for what it should skip, or leave out the file."
            )
        if first != last and not is_a_site(first.get("site", "")):
            doubts.append(f"{path.name} as {listing(f'{k} {v}' for k, v in first.items())}")
        found.append(first)
    if doubts:
        warn(f"The pattern fits in several ways, and reads {doubts[0]}. Check that this is meant.")
    return found


def _column_of(name: str, pattern: str) -> str:
    known = {plain_word(one): one for one in _FIELDS} | {"sub": "subject", "ses": "session"}
    if not re.fullmatch(r"[^\W\d][\w ]*", name.strip()) or plain_word(name) == "file":
        raise ValueError(
            f"The pattern {pattern!r} has the field {{{name}}}. Use {listing(_FIELDS)}."
        )
    return known.get(plain_word(name), name.strip())


def _match(parts: list[str], names: list[str], path: Path, repeat: str) -> dict[str, str] | None:
    """Match with the shortest or the longest fields, and from a folder's start if that fits."""
    columns, upcoming, body = list(dict.fromkeys(names)), iter(names), ""
    seen: set[int] = set()
    for text, name, star in zip(parts[::3], [*parts[1::3], None], [*parts[2::3], None]):
        body += re.escape(text) + ("[^/]*?" if star else "")
        if name is not None:
            number = columns.index(next(upcoming))
            body += f"(?P=f{number})" if number in seen else f"(?P<f{number}>[^/]{repeat})"
            seen.add(number)
    for start in ("(?:^|/)", ""):
        if found := re.search(f"{start}{body}$", path.as_posix(), re.IGNORECASE):
            return dict(zip(columns, found.groups()))
    return None


def is_a_site(word: str) -> bool:
    """Tell whether a word is a usual target or a 10-05 electrode."""
    return target_of(word) is not None or is_standard(word)


def why_not_subjects(paths: Sequence[Path], folders: Sequence[str] = ()) -> str | None:
    """Say why these files, or else their folders, are plainly not one subject each, if so."""
    if len(paths) < 2:
        return None
    base = folder_above(paths)
    names = [named_from(base, one.with_name(stem_of(one))) for one in paths]
    words = [_words_of(name) for name in folders or names]
    signs = _repeat_a_subject, _cross_two_factors, _name_only_conditions, _mix_sessions_or_sites
    if not any(sign(words) for sign in signs):
        return None
    pattern = _proposal(paths, names)
    # No pattern can part the words of S01pre.
    by_pattern = f'with --pattern "{pattern}", or ' if pattern.count("{") > 1 else ""
    return (
        f"The {'folders' if folders else 'files'} are not one subject each, as "
        f"{listing(folders or names, 3)} show. Say whose they are {by_pattern}in a study table "
        "from mne-sound init."
    )


def _words_of(name: str) -> list[str]:
    """Split a name, but keep a date or ``HC_01`` whole, and part ``S01pre``."""
    name = re.sub(r"(?<!\d)(\d{4})[_.-](\d\d)[_.-](\d\d)(?!\d)", r"\1\2\3", name)
    words: list[str] = []
    for word in _BETWEEN_WORDS.split(name)[::2]:
        if words and words[-1].isalpha() and _SUBJECT.fullmatch(words[-1] + word):
            word = words.pop() + word
        subject = _SUBJECT.match(word)
        words += filter(None, [subject[0], word[subject.end() :]]) if subject else [word]
    return words or [name]


def _varying(words: list[list[str]]) -> list[tuple[str, ...]]:
    """Return each place at which the names differ; none unless all have as many words."""
    if len(set(map(len, words))) > 1:
        return []
    return [column for column in zip(*words) if len(set(column)) > 1]


def _repeat_a_subject(words: list[list[str]]) -> bool:
    """Tell whether a word such as S01 is in some names but not all, and no other tells them."""
    labels = [tuple(w.casefold() for w in own if _SUBJECT.fullmatch(w)) for own in words]
    counts = Counter(filter(None, labels))
    # P3 and P4 are electrodes too, and S1 may be a session.
    return len(counts) > 1 and max(counts.values()) > 1


def _cross_two_factors(words: list[list[str]]) -> bool:
    """Tell whether no one word tells all files apart, or the same files are in several folders."""
    columns = _varying(words)
    if columns:
        return all(len(set(column)) < len(column) for column in columns)
    firsts, lasts = Counter(own[0] for own in words), Counter(own[-1] for own in words)
    return 1 < len(firsts) < len(words) and 1 < len(lasts) < len(words)


def _name_only_conditions(words: list[list[str]]) -> bool:
    """Tell whether the names differ only in words such as pre and post."""
    shared = set.intersection(*map(set, words))
    return all(_kind_of([word]) for own in words for word in set(own) - shared) and any(
        set(own) - shared for own in words
    )


def _mix_sessions_or_sites(words: list[list[str]]) -> bool:
    """Tell whether some names say pre and others post, or they name different targets."""
    for kind in ("session", "site"):
        named = {tuple(w.casefold() for w in own if _kind_of([w]) == kind) for own in words}
        if len(named - {()}) > 1:
            return True
    return False


def _kind_of(column: Sequence[str]) -> str | None:
    """Return the column of a study table that these words surely belong in, but for subjects."""
    forms = {"run": _RUN, "session": _SESSION, "condition": _CONDITION, "group": _GROUP}
    for kind, form in forms.items():
        if all(map(form.fullmatch, column)):
            return kind
    # P1 and C2 are more likely a patient and a control than electrodes.
    return "site" if all(target_of(word) is not None for word in column) else None


def _proposal(paths: Sequence[Path], names: list[str]) -> str:
    """Return a pattern for names that have the same form, and else an example."""
    ending = paths[0].name.removeprefix(stem_of(paths[0]))
    parts = [_BETWEEN_WORDS.split(name) for name in names]
    if len(set(map(len, parts))) > 1:
        return "{subject}/{session}" + ending if "/" in names[0] else "{subject}_{session}" + ending
    columns = dict(enumerate(zip(*parts)))
    varying = {at: own for at, own in columns.items() if len(set(own)) > 1}
    kinds = {at: _kind_of(own) for at, own in columns.items() if at in varying or target_of(own[0])}
    for at in [at for at, kind in kinds.items() if kind == "group"]:
        # The number after a group is the subject, though each group may have only one so far.
        if all(map(str.isdecimal, columns.get(at + 2, [""]))):
            kinds[at + 2] = "subject"
    unnamed = [at for at, kind in kinds.items() if kind is None]
    unnamed.sort(key=lambda at: not all(map(_SUBJECT.fullmatch, columns[at])))
    for at in unnamed:
        is_site = "subject" in kinds.values() and all(map(is_a_site, columns[at]))
        choices = ["site"] if is_site else ["subject", "session", "condition", "run"]
        kinds[at] = next((one for one in choices if one not in kinds.values()), None)
    texts = []
    for at, own in columns.items():
        field = f"{{{kinds.get(at)}}}"
        texts.append(
            own[0] if at not in kinds else field if kinds[at] and field not in texts else "*"
        )
    pattern = "".join(texts) + ending
    if "subject" in kinds.values():
        return pattern
    # All are of one subject, whom a word of the names or their folder may name.
    subject = re.compile(rf"(?<![^/_ -]){_SUBJECT.pattern}(?=[/_ -])", re.IGNORECASE)
    named, count = subject.subn("{subject}", pattern, count=1)
    return named if count else "{subject}/" + pattern
