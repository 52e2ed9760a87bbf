"""Carrying out runs: here, in local processes, or on any executor."""

import asyncio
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
import uuid
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

from v2xstack.core.compile_time import working_s
from v2xstack.core.errors import V2xError
from v2xstack.core.progress import as_inner_work
from v2xstack.experiments import relaying
from v2xstack.experiments.calls import Call, MisuseError
from v2xstack.experiments.cluster import Watch, as_executor
from v2xstack.experiments.fingerprints import framework_digest
from v2xstack.experiments.forecast import Cost
from v2xstack.experiments.plan import Job
from v2xstack.metrics.result import Result
from v2xstack.simulation.scenario import Scenario

# Has "result" and "cost", or "error" and "traceback", or "misuse"; and "warnings", if there were any.
Outcome = dict[str, Any]
_BYTES_IN_FLIGHT = 2**28
_PROGRAM = uuid.uuid4().hex


def run_here(task: Scenario | Call, trace: str | None) -> Outcome:
    with relaying.collected() as warned:
        outcome = _run(task, trace)
    return outcome | ({"warnings": warned} if warned else {})


def _run(task: Scenario | Call, trace: str | None) -> Outcome:
    started_s = working_s()
    try:
        with as_inner_work():
            outcome = _call(task) if isinstance(task, Call) else _simulate(task, trace)
    except MisuseError as error:
        return {"misuse": str(error)}
    except (Exception, SystemExit) as error:
        return _failed(error)
    return outcome | {"cost": Cost(working_s() - started_s, f"{_PROGRAM} {os.getpid()} {threading.get_ident()}")}


def _call(call: Call) -> Outcome:
    returned = call.run()
    if isinstance(returned, Result):
        return {"result": _stored(returned), "settings": returned.settings}
    return {"result": returned}


def _simulate(scenario: Scenario, trace: str | None) -> Outcome:
    """A trace comes back as bytes, since a worker may share no disk with the sweep."""
    with tempfile.TemporaryDirectory() if trace else contextlib.nullcontext("") as folder:
        result = scenario.run(trace=Path(folder, trace) if trace else None)
        return {"result": _stored(result)} | ({"trace": Path(folder, trace).read_bytes()} if trace else {})


def _stored(result: Result) -> dict[str, Any]:
    return {key: value for key, value in result.to_record().items() if key not in ("settings", "format_version")}


def run_payload(payload: bytes, trace: str | None, expected_digest: str, sender: tuple[str, int]) -> Outcome:
    """What a worker runs."""
    try:
        if framework_digest() != expected_digest:
            raise V2xError("the worker has another v2xstack than the sweep; install the same one everywhere")
        task = pickle.loads(payload)
    except Exception as error:
        return _failed(error)
    # Threads of the sweep's own process share its warning filters, and warn the user themselves.
    return (_run if sender == (_PROGRAM, os.getpid()) else run_here)(task, trace)


def outcomes(jobs: Sequence[Job], processes: int | None, executor: Any) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as it ends."""
    if not jobs:
        return
    if executor is not None:
        with as_executor(executor) as (remote, watch):
            queue = collections.deque(jobs)
            yield from _on(remote, queue, len(jobs), cancels=True, watch=watch)
            yield from ((job, _failed(V2xError("the executor broke before this run"))) for job in queue)
    elif processes == 1:
        yield from ((job, run_here(job.task, job.trace)) for job in jobs)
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
    executor: Any, queue: collections.deque[Job], most_in_flight: int, *, cancels: bool, watch: Watch | None = None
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
                    future = executor.submit(
                        run_payload, payload, queue[0].trace, framework_digest(), (_PROGRAM, os.getpid())
                    )
                except futures.BrokenExecutor:
                    is_broken = True
                    break
                except Exception:
                    if watch:
                        watch(True)
                    raise
                running[future] = queue.popleft(), len(payload)
                held_bytes += len(payload)
            done = futures.wait(running, 1 if watch else None, futures.FIRST_COMPLETED).done
            if watch and not done:
                watch(False)
            # Results first, so that none is lost with the scheduler.
            for future in sorted(done, key=lambda future: future.cancelled() or future.exception() is not None):
                try:
                    outcome = future.result()
                except (Exception, asyncio.CancelledError) as error:
                    if watch:
                        watch(True)
                    outcome = _failed(error) | {"is_broken": isinstance(error, futures.BrokenExecutor)}
                    is_broken |= outcome["is_broken"]
                yield running.pop(future)[0], outcome
    finally:
        for future in running if cancels else ():
            future.cancel()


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
