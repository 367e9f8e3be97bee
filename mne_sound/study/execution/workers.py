"""Running jobs in worker processes or on a Dask cluster, where any one may be killed."""

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing import resource_tracker

import joblib
import mne
import psutil
from joblib.externals.loky import ProcessPoolExecutor

from ..._algorithms.threads import count_threads, using_threads
from ..._checks import import_extra, one_line
from ..inputs.jobs import Job
from ..inputs.memory import free_memory, memory_for
from ..outputs.outcome import Outcome
from .job import failures

Work = Callable[[Job], list[Outcome]]
Receiver = Callable[[list[Outcome]], None]

KILLED = (
    "Its worker was killed, as happens when memory runs out. Run again, with fewer --jobs or "
    "more memory."
)
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "BLIS")
_CONNECTION_SECONDS = 10
#: A cluster that scales with its load gets this long to bring up a worker, in s.
_PATIENCE = 20.0
_POLL_SECONDS = 0.2


@dataclass(frozen=True)
class _Running:
    job: Job
    #: A pool of one, so that its death concerns no other job.
    worker: ProcessPoolExecutor
    memory: float


def run_in_processes(work: Work, jobs: list[Job], n_jobs: int, receive: Receiver) -> None:
    """Run up to ``n_jobs`` at once, and fewer where memory would not hold them."""
    waiting, budget = deque((job, memory_for(job)) for job in jobs), free_memory()
    n_workers = min(n_jobs, len(jobs))
    _tell_if_short([memory for _, memory in waiting], n_workers, budget)
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future, _Running] = {}
    started: list[ProcessPoolExecutor] = []
    try:
        while waiting or running:
            while waiting and len(running) < n_workers:
                job, memory = waiting[0]
                if running and memory + sum(one.memory for one in running.values()) > budget:
                    break
                if not idle:
                    started.append(_new_worker(n_workers))
                    idle.append(started[-1])
                worker = idle.pop()
                try:
                    with _holding_back_ctrl_c():
                        future = worker.submit(_on_all_threads, work, job)
                    running[future] = _Running(job, worker, memory)
                # It was killed between two jobs.
                except BrokenExecutor:
                    continue
                waiting.popleft()
            # On Windows, Ctrl-C does not end a wait that has no time limit.
            for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                one = running.pop(future)
                receive(_outcomes(future, one.job, BrokenExecutor))
                idle.append(one.worker)
    finally:
        for worker in started:
            worker.shutdown(kill_workers=worker not in idle)


@contextmanager
def _holding_back_ctrl_c() -> Iterator[None]:
    """Let a worker that starts meanwhile inherit this, or Ctrl-C would end it amid its imports."""
    if sys.platform == "win32":
        yield
        return
    # The first worker would start it, and its start lets Ctrl-C through again.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _on_all_threads(work: Work, job: Job) -> list[Outcome]:
    """Use the share of the cores that the worker's environment allows."""
    with using_threads(-1):
        return work(job)


def _outcomes(future: Future, job: Job, if_killed: type[Exception]) -> list[Outcome]:
    try:
        return future.result()
    except Exception as error:
        return failures(job, KILLED if isinstance(error, if_killed) else one_line(error))


def _tell_if_short(needs: list[float], n_workers: int, budget: float) -> None:
    if n_workers > 1 and sum(sorted(needs)[-n_workers:]) > budget:
        mne.utils.logger.warning(
            f"At times fewer than {n_workers} jobs will run: one takes up to "
            f"{max(needs) / 1e9:.1f} GB of memory, and {budget / 1e9:.1f} GB are free."
        )


def _new_worker(n_workers: int) -> ProcessPoolExecutor:
    # A worker's share must not lift a limit that the user has set in another way.
    with using_threads(max(joblib.cpu_count() // n_workers, 1)):
        n_threads = str(count_threads())
    names = [f"{library}_NUM_THREADS" for library in _THREAD_VARIABLES]
    return ProcessPoolExecutor(
        max_workers=1,
        initializer=_serve,
        initargs=(os.getpid(),),
        env={name: os.environ.get(name, n_threads) for name in names},
    )


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    try:
        psutil.Process(parent).wait()
    finally:
        os._exit(1)


def run_on_cluster(work: Work, jobs: list[Job], scheduler: str, receive: Receiver) -> None:
    """Run all jobs there, or raise ``ConnectionError`` if nobody is there to do them."""
    distributed = import_extra("distributed", "cluster", "A Dask scheduler")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {scheduler}. Start it, or check the address."
        ) from error
    with client:
        pending = {client.submit(work, job, pure=False): job for job in jobs}
        last_seen = time.monotonic()
        while pending:
            for future in [one for one in pending if one.done()]:
                receive(_outcomes(future, pending.pop(future), distributed.KilledWorker))
            if not pending or client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _PATIENCE:
                raise ConnectionError(
                    f"The Dask scheduler at {scheduler} has had no worker for {_PATIENCE:g} s. "
                    "Start workers, and run again."
                )
            time.sleep(_POLL_SECONDS)
