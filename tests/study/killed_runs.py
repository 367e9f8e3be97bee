"""Kill the command at many moments, run it again, and check what is on disk each time.

A process of its own, because it forks: every run is real, and none waits for the imports.
Nor does any wait for the numbers, which are worked out once for each file and setting.
Usage: killed_runs.py '{"SIGNAL": STRIDE, ...}' FOLDER FILE...
"""

import gc
import itertools
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import mne

from mne_sound.commands import main
from mne_sound.report.html import Section
from mne_sound.study.execution import job as one_job
from mne_sound.study.group import entries, observations
from mne_sound.study.inputs.checksums import checksum
from mne_sound.study.inputs.jobs import Job
from mne_sound.study.outputs import results

CHANGES = ("os.rename", "os.mkdir", "os.remove", "os.rmdir", "open")
STEMS = ("anna_tep", "bo_tep")
NEW = ["--bads", "Cz"]


def command(out, *options):
    return main(["clean", *FILES, "--out", str(out), *options])


def remember(owner, name, key):
    """Let a function that writes nothing hand out its earlier result for the same key."""
    function, known = getattr(owner, name), {}

    def recall(*arguments):
        own = repr(key(*arguments))
        if own not in known:
            known[own] = function(*arguments)
        return known[own]

    setattr(owner, name, recall)


def digest(data):
    return [hash(one.data.tobytes()) for one in data["average"]]


def killed_at(moment, sent, out):
    """Run until the disk is about to change for that time. Return whether the end came first."""
    if pid := os.fork():
        return os.waitpid(pid, 0)[1] == 0
    counter = itertools.count()

    def watch(event, arguments):
        is_change = event in CHANGES and str(arguments[0]).startswith(str(out))
        is_read = event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if is_change and not is_read and next(counter) == moment:
            signal.raise_signal(sent)

    sys.addaudithook(watch)
    os._exit(command(out, *NEW, "--overwrite"))


def content(path):
    """Return a file without the times and random numbers that each run writes anew."""
    if path.name.endswith("-epo.fif"):
        return mne.read_epochs(path).get_data().tobytes()
    if path.name.endswith(("-ave.fif", "-ave.fif.gz")):
        return mne.read_evokeds(path)[0].data.tobytes()
    if path.suffix == ".json":
        return json.loads(path.read_text(encoding="utf-8"))["settings"]
    if path.suffix == ".html":
        text = path.read_text(encoding="utf-8")
        return "Marked as bad" in text, text.endswith("</html>")
    # The summary tells which recordings had been done before.
    return path.read_bytes().replace(b"skipped", b"cleaned")


def state(out, start=""):
    paths = [path for path in out.rglob("*") if path.is_file()]
    names = {path.relative_to(out).as_posix(): path for path in paths}
    return {name: content(path) for name, path in names.items() if name.startswith(start)}


def check(folder, sent, stride):
    old, new = (
        {stem: state(folder / age, stem) for stem in ("", *STEMS)} for age in ("old", "new")
    )
    for moment in itertools.count(0, stride):
        out = shutil.copytree(folder / "old", folder / f"{sent.name}-{moment}")
        if killed_at(moment, sent, out):
            return moment // stride
        for stem in STEMS:
            own, versions = state(out, stem), [old[stem], new[stem]]
            is_unmixed = any(own.items() <= one.items() for one in versions)
            may_be_partial = sent == signal.SIGKILL and f"{stem}_parameters.json" not in own
            assert own in versions or (may_be_partial and is_unmixed), (out, sorted(own))
        assert sent == signal.SIGKILL or not list(out.glob(".*")), out
        # Results that are still old have other settings, and so must be overwritten.
        if command(out, *NEW) != 0:
            assert any(state(out, stem) == old[stem] for stem in STEMS), out
            assert command(out, *NEW, "--overwrite") == 0
        assert not list(out.glob(".*")), out
        assert state(out) == new[""], out


if __name__ == "__main__":
    strides, folder, FILES = json.loads(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:]
    signal.signal(signal.SIGINT, signal.default_int_handler)
    Section.add_drawing = lambda *args: None
    remember(Job, "open", lambda job, member, *_: (member.path, member.settings))
    remember(one_job, "clean_recordings", lambda inputs: [(x.name, x.settings) for x in inputs])
    remember(results, "make_report", lambda cleaning, *_: id(cleaning))
    for owner in (results, observations):
        remember(owner, "measure_recording", lambda data, _, *rest: (digest(data), rest))
    remember(observations, "read_recording", checksum)
    remember(entries, "read_recording", checksum)
    remember(sys.modules[__name__], "content", lambda path: (path.name, checksum(path)))
    mne.set_log_level("error")
    assert command(folder / "old", "--export", "brainvision") == command(folder / "new", *NEW) == 0
    # Or each fork would copy all memory to look for garbage in it.
    gc.freeze()
    print(
        json.dumps({name: check(folder, signal.Signals[name], strides[name]) for name in strides})
    )
