"""Which of the inputs that an amplifier calls EEG record the eyes, a muscle or the heart."""

import re

import mne

#: Muscles as motor-threshold protocols abbreviate them.
_MUSCLES = (
    "fdi|apb|adm|fpb|ecr|ecu|fcr|fcu|edc|fds|fdp|ta|sol|mep|"
    "thenar|hypothenar|biceps|triceps|deltoid|tibialis|soleus|masseter"
)
_SIDE = r"(?:l|r|lt|rt|left|right|ipsi|contra)?"
_USUAL_NAMES = {
    "eog": re.compile(rf".*eog.*|{_SIDE}(?:[hv]eo[a-z]?|[lis]o\d?|[lr]oc|eye[a-z]*\d?){_SIDE}"),
    "ecg": re.compile(r".*e[ck]g.*"),
    "emg": re.compile(rf".*emg.*|{_SIDE}(?:{_MUSCLES}){_SIDE}\d*"),
}
#: The types that a reader gives to an input it knows nothing about.
_UNKNOWN_TYPES = ("eeg", "misc", "bio")


def types_by_name(info: mne.Info) -> dict[str, str]:
    """Return the channels whose usual name gives them another type than they have."""
    named = {
        name: _type_of(name)
        for name, kind in zip(info.ch_names, info.get_channel_types())
        if kind in _UNKNOWN_TYPES
    }
    return {name: kind for name, kind in named.items() if kind}


def _type_of(name: str) -> str | None:
    words = re.sub(r"^eeg\b|\bref$", "", name.casefold().replace("_", " "))
    plain = re.sub(r"[\W]", "", words)
    return next((kind for kind, usual in _USUAL_NAMES.items() if usual.fullmatch(plain)), None)
