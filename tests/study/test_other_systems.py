"""The rules of Windows and macOS, as far as another system can play them, and memory limits."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from helpers import run, small_recording

from mne_sound import _portable
from mne_sound._files import replacing
from mne_sound.study.file_set import FileSet
from mne_sound.study.inputs.destination import find_parameters

pytestmark = pytest.mark.usefixtures("no_drawings", "no_assessment")
COMMAND = [sys.executable, "-m", "mne_sound"]


@pytest.fixture
def windows(monkeypatch):
    for module in ("_portable", "study.file_set"):
        monkeypatch.setattr(f"mne_sound.{module}.is_windows", lambda: True)
    monkeypatch.setattr(_portable, "_has_long_paths", lambda: False)
    monkeypatch.setattr(_portable, "_PAUSES", (0.0, 0.0))


def folder_of_length(parent, length):
    return parent / ("x" * (length - len(str(parent)) - 1))


@pytest.mark.usefixtures("windows")
def test_the_longest_folder_that_is_accepted_keeps_every_path_under_260(
    files, tmp_path, monkeypatch, capsys
):
    moved, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (moved.extend(paths), replace(*paths)))
    length = 240
    while run("clean", *files, "--out", (out := folder_of_length(tmp_path, length))):
        assert "260 characters" in capsys.readouterr().err
        assert not out.exists()
        length -= 1
    assert run("clean", *files, "--out", out, "--overwrite") == 0
    assert 240 < max(len(str(path)) for path in moved) < 260


@pytest.mark.usefixtures("windows")
@pytest.mark.parametrize("name", ["a:b.h5", "what?.h5", "NUL.h5", "results."])
def test_names_that_windows_forbids_are_refused(name, tmp_path):
    with pytest.raises(OSError, match="Windows"), replacing(tmp_path / name, False):
        pass
    assert not list(tmp_path.iterdir())


def test_a_name_too_long_for_any_system_is_refused_before_the_work(tmp_path, capsys):
    path = tmp_path / f"{'x' * 240}_raw.fif"
    small_recording().save(path)
    assert run("clean", path, "--out", tmp_path / "out") == 1
    said = capsys.readouterr()
    assert "longer than the file system allows" in said.err
    assert not said.out


@pytest.mark.usefixtures("windows")
def test_a_file_that_a_virus_scanner_has_open_is_waited_for(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(), PermissionError()], os.replace

    def busy(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", busy)
    files = FileSet(tmp_path, "a")
    with files.reserved(), files.replacing([]) as folder:
        (folder / "a.txt").write_text("whole")
    assert [(one.name, one.read_text()) for one in tmp_path.iterdir()] == [("a.txt", "whole")]


def test_what_a_release_left_under_a_long_name_is_settled(tmp_path):
    name = "a-recording-with-a-long-name"
    (tmp_path / f".{name}.written").mkdir()
    (tmp_path / f".{name}.written" / "result.txt").touch()
    FileSet(tmp_path, name).tidy()
    assert [one.name for one in tmp_path.iterdir()] == ["result.txt"]


@pytest.mark.parametrize("names", [("Anna", "anna"), ("Zo\u00eb", "Zoe\u0308")])
def test_results_that_differ_only_in_case_or_accents_coding_are_refused(names, files, capsys):
    paths = [path.rename(path.with_name(f"{name}-epo.fif")) for path, name in zip(files, names)]
    out = paths[0].parents[1] / "out"
    assert run("clean", paths[0], "--out", out) == 0
    assert run("clean", paths[1], "--out", out) == 1
    assert len(find_parameters(out)) == 1
    assert any(text in capsys.readouterr().err for text in ("Windows and macOS", "exists"))


def test_the_hidden_files_of_macos_are_no_results(tmp_path):
    for name in ("a_parameters.json", "._a_parameters.json"):
        (tmp_path / name).touch()
    assert find_parameters(tmp_path) == [tmp_path / "a_parameters.json"]


def at_work(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_while_fresh_workers_start_ends_all_in_one_line(files, tmp_path):
    with subprocess.Popen(
        [*COMMAND, "clean", *files, "--out", tmp_path / "out", "--jobs", "2"],
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
        # The tests may run as a background job, which ignores Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        children = []
        while command.poll() is None and not any(map(is_importing, children)):
            children = psutil.Process(command.pid).children()
            time.sleep(0.01)
        os.killpg(command.pid, signal.SIGINT)
        said = command.communicate(timeout=60)[1]
    assert command.returncode == 130
    assert "mne-sound: interrupted" in said
    assert "Traceback" not in said
    psutil.wait_procs(children, timeout=10)
    assert not any(map(at_work, children))
    assert not list(tmp_path.glob("out/.*"))


def is_importing(process):
    return (
        at_work(process) and process.memory_info().rss > 60e6 and "Loky" in str(process.cmdline())
    )


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="needs an address limit")
def test_a_limit_of_the_address_space_counts(tmp_path, capsys):
    small_recording().save(path := Path(tmp_path, "a_raw.fif"))
    process = psutil.Process()
    limits = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 90_000_000, limits[1]))
    try:
        statuses = run("clean", path, "--out", tmp_path), run("info", path)
    finally:
        process.rlimit(psutil.RLIMIT_AS, limits)
    said = capsys.readouterr()
    assert statuses == (1, 0)
    assert "GB" in said.err
    assert "Not checked: all faults" in said.out
