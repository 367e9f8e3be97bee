"""Worker processes and clusters."""

import os
import signal
import sys
import time
from functools import partial

import psutil
import pytest
from distributed import LocalCluster
from helpers import small_recording

from mne_sound.commands import main
from mne_sound.study import Outcome, clean_files
from mne_sound.study.execution import workers
from mne_sound.study.execution import workers as cluster
from mne_sound.study.inputs import memory
from mne_sound.study.inputs.destination import Destination
from mne_sound.study.inputs.jobs import Job
from mne_sound.study.inputs.members import Member


def jobs_named(folder, *names):
    return [Job((Member(folder / name, Destination(folder, name)),)) for name in names]


@pytest.fixture
def quick_workers(quick_processes, monkeypatch):
    """Start the workers of a study in that context."""
    executor = partial(workers.ProcessPoolExecutor, context=quick_processes)
    monkeypatch.setattr(workers, "ProcessPoolExecutor", executor)


def outcomes_of(work, jobs):
    outcomes = []
    workers.run_in_processes(work, jobs, 2, outcomes.extend)
    return {one.path.name: one for one in outcomes}


@pytest.mark.usefixtures("quick_workers")
def test_a_killed_worker_fails_its_own_recording_alone(tmp_path):
    def work(job):
        path = job.members[0].path
        path.touch()
        # The other worker is in the middle of its job when this one dies.
        while path.name == "b" and not (tmp_path / "a").exists():
            time.sleep(0.01)
        if path.name == "b":
            psutil.Process().kill()
        while path.name == "a" and not (tmp_path / "c").exists():
            time.sleep(0.01)
        return [Outcome(path, "cleaned", "", {}, {})]

    outcomes = outcomes_of(work, jobs_named(tmp_path, *"abcd"))
    assert [outcomes[name].status for name in "abcd"] == ["cleaned", "failed", "cleaned", "cleaned"]
    assert "killed" in outcomes["b"].message


@pytest.mark.parametrize(("free", "n_workers"), [(0.1e9, 1), (0.9e9, 1), (1.1e9, 2)])
@pytest.mark.usefixtures("quick_workers")
def test_no_more_jobs_run_than_memory_allows(free, n_workers, tmp_path, monkeypatch):
    def work(job):
        return [Outcome(job.members[0].path, "cleaned", str(os.getpid()), {}, {})]

    monkeypatch.setattr(workers, "free_memory", lambda: free)
    outcomes = outcomes_of(work, jobs_named(tmp_path, *"abc"))
    assert len({one.message for one in outcomes.values()}) == n_workers


@pytest.mark.parametrize("name", ["a.vhdr", "a.edf", "a_raw.fif"])
def test_the_memory_for_a_job_follows_its_samples(name, tmp_path):
    raw = small_recording()
    raw.save(tmp_path / name) if name.endswith("fif") else raw.export(
        tmp_path / name, verbose="error"
    )
    empty, full = map(memory.memory_for, jobs_named(tmp_path, "none", name))
    assert full - empty == pytest.approx(3 * raw.get_data().nbytes, rel=0.15)


def test_the_limit_of_a_control_group_counts(tmp_path, monkeypatch):
    (tmp_path / "job" / "step").mkdir(parents=True)
    (tmp_path / "job" / "step" / "memory.max").write_text("max\n")
    (tmp_path / "job" / "memory.max").write_text("1000\n")
    (tmp_path / "cgroup").write_text("0::/job/step\n")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", {"": (tmp_path, "memory.max")})
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "cgroup")
    assert memory.free_memory() <= 1000


def is_at_work(process):
    """Count a zombie as ended: in a container, nothing may ever collect it."""
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("number", [signal.SIGTERM, 9])
def test_workers_end_with_the_command(number, files, tmp_path, quick_processes):
    out = tmp_path / "out"
    arguments = list(map(str, ["clean", *files, "--out", out, "--jobs", 2]))
    command = quick_processes.Process(target=main, args=(arguments,))
    command.start()
    while command.is_alive() and not list(out.glob(".*.writing")):
        time.sleep(0.01)
    children = psutil.Process(command.pid).children()
    os.kill(command.pid, number)
    command.join()
    assert len(children) >= 2
    assert command.exitcode == -number
    deadline = time.monotonic() + 10
    while any(map(is_at_work, children)) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert [one for one in children if is_at_work(one)] == []
    assert number == 9 or not list(out.glob(".*"))


def test_a_scheduler_without_workers_is_an_error(files, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 0.3)
    with (
        LocalCluster(
            host="127.0.0.1",
            n_workers=0,
            processes=False,
            protocol="tcp",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as empty,
        pytest.raises(ConnectionError, match="has had no worker"),
    ):
        clean_files(files, tmp_path / "out", scheduler=empty.scheduler_address, progress=False)
    assert not (tmp_path / "out").exists()
