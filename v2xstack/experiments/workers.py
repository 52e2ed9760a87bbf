"""Carrying out runs: here, in local processes, or on any executor."""

import collections
import concurrent.futures as futures
import contextlib
import os
import pickle
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

from v2xstack.core.errors import SettingError, V2xError
from v2xstack.experiments.fingerprints import framework_digest
from v2xstack.experiments.plan import Job
from v2xstack.simulation.scenario import Scenario

Outcome = dict[str, Any]  # has "result", or "error" and "traceback"
TIME_SERIES = ("to_s", "aoi_ms", "peak_aoi_ms", "tracking_error_m", "pdr", "mean_rri_ms", "cbr", "received", "attempts")
_BYTES_IN_FLIGHT = 2**28


def run_here(scenario: Scenario, trace: str | None) -> Outcome:
    """A trace comes back as bytes, since a worker may share no disk with the sweep."""
    try:
        with tempfile.TemporaryDirectory() if trace else contextlib.nullcontext("") as folder:
            result = scenario.run(trace=Path(folder, trace) if trace else None)
            traced = {"trace": Path(folder, trace).read_bytes()} if trace else {}
    except (Exception, SystemExit) as error:
        return _failed(error)
    summary = {key: value for key, value in result.to_dict().items() if key not in ("settings", "format_version")}
    summary["over_time"] = {name: [row[name] for row in result.over_time] for name in TIME_SERIES}
    return {"result": summary, **traced}


def run_payload(payload: bytes, trace: str | None, expected_digest: str) -> Outcome:
    """What a worker runs."""
    try:
        if framework_digest() != expected_digest:
            raise V2xError("the worker has another v2xstack than the sweep; install the same one everywhere")
        scenario = pickle.loads(payload)
    except Exception as error:
        return _failed(error)
    return run_here(scenario, trace)


def outcomes(jobs: Sequence[Job], processes: int | None, executor: Any) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as it ends."""
    if not jobs:
        return
    if executor is not None:
        with _as_executor(executor) as remote:
            queue = collections.deque(jobs)
            yield from _on(remote, queue, len(jobs), cancels=True)
            yield from ((job, _failed(V2xError("the executor broke before this run"))) for job in queue)
    elif processes == 1:
        yield from ((job, run_here(job.scenario, job.trace)) for job in jobs)
    else:
        yield from _in_processes(jobs, processes)


def _in_processes(jobs: Sequence[Job], processes: int | None) -> Iterator[tuple[Job, Outcome]]:
    """A run that kills its process takes the pool down. Those in flight are then tried one at a time."""
    import loky

    waiting, suspects = collections.deque(jobs), collections.deque[Job]()
    while waiting or suspects:
        queue, size = (suspects, 1) if suspects else (waiting, min(processes or loky.cpu_count(), len(waiting)))
        is_alone = queue is suspects
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        pool = loky.ProcessPoolExecutor(size, initializer=_serve, initargs=(os.getpid(),), env=threads)
        try:
            for job, outcome in _on(pool, queue, 1 if is_alone else 2 * size, cancels=False):
                if outcome.get("is_broken") and not is_alone:
                    suspects.append(job)
                else:
                    yield job, outcome
        finally:
            pool.shutdown(kill_workers=bool(queue) or sys.exc_info()[0] is not None)


def _on(
    executor: Any, queue: collections.deque[Job], most_in_flight: int, *, cancels: bool
) -> Iterator[tuple[Job, Outcome]]:
    """Ends early, with jobs left in the queue, if the executor breaks. `cancels` its jobs if interrupted."""
    running: dict[futures.Future[Outcome], tuple[Job, int]] = {}
    is_broken = False
    try:
        while running or (queue and not is_broken):
            held_bytes = sum(size for _, size in running.values())
            while queue and not is_broken and len(running) < most_in_flight:
                if len(running) >= 8 and held_bytes > _BYTES_IN_FLIGHT:
                    break
                payload = queue[0].payload()
                try:
                    future = executor.submit(run_payload, payload, queue[0].trace, framework_digest())
                except futures.BrokenExecutor:
                    is_broken = True
                    break
                running[future] = queue.popleft(), len(payload)
                held_bytes += len(payload)
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = _failed(error) | {"is_broken": isinstance(error, futures.BrokenExecutor)}
                    is_broken |= outcome["is_broken"]
                yield running.pop(future)[0], outcome
    finally:
        for future in running if cancels else ():
            future.cancel()


@contextlib.contextmanager
def _as_executor(given: Any) -> Iterator[Any]:
    """From a Dask scheduler's address, a Dask client or an Executor."""
    with contextlib.ExitStack() as owned:
        if isinstance(given, str):
            try:
                from distributed import Client
            except ImportError:
                raise SettingError('a cluster needs Dask: pip install ".[cluster]" in the checkout') from None
            try:
                given = owned.enter_context(Client(given, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                raise SettingError(f"cannot reach a Dask scheduler at {given}: {error}") from None
        yield given.get_executor(pure=False) if hasattr(given, "get_executor") else given


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the sweep, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    sys.stdout = sys.stderr  # what a plugin prints must not end up in the sweep's JSON
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _failed(error: BaseException) -> Outcome:
    message = str(error) if isinstance(error, V2xError) else f"{type(error).__name__}: {error}"
    return {"error": message, "traceback": "".join(traceback.format_exception(error))}
