"""Running a sweep."""

import contextlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from v2xstack.core.errors import SettingError, warn
from v2xstack.core.files import PathLike
from v2xstack.core.progress import Progress, progress_function
from v2xstack.core.settings import convert
from v2xstack.experiments.calls import Study, warn_of_idle_seed
from v2xstack.experiments.forecast import Forecast
from v2xstack.experiments.function_plan import SideEffects, function_plan
from v2xstack.experiments.plan import Job, Plan, make_plan
from v2xstack.experiments.relaying import Relay
from v2xstack.experiments.store import Record, Store
from v2xstack.experiments.sweep import Sweep
from v2xstack.experiments.walker import excuse_runs
from v2xstack.experiments.workers import Outcome, outcomes
from v2xstack.simulation.scenario import Scenario


def run_sweep(
    scenario: Scenario | Study,
    axes: Mapping[str, Collection[Any]],
    *,
    trials: int,
    out: PathLike | None = None,
    jobs: int | None = None,
    executor: Any = None,
    redo: bool = False,
    trace: PathLike | None = None,
    progress: Callable[[int, int], object] | bool | None = None,
    force: bool = False,
    seed: int | None = None,
) -> Sweep:
    """Run every combination of the axes' values, with `seed` and the `trials - 1` seeds after it.

    `scenario` is a `Scenario`, whose settings are the axes, or a function. That is called with `seed` and a value
    of each axis as keywords, and returns a `Result` or a dict of numbers. By default `seed` is the scenario's, or 1.

    With `out`, each run is stored as it ends, and only missing or failed runs are done. Runs use `jobs`
    processes (all cores by default), or `executor`: an Executor, a Dask client or a scheduler's address.
    A run that raises does not stop the others: it is warned of, and is in `Sweep.failures`.
    `progress` gets (done, to do); True shows that. `force` replaces files in `out` that a sweep did not write.
    With `trace`, each run's decisions are written to `out`/traces/, under a name that ends in this one.
    """
    _check_jobs(jobs, executor)
    if trace and out is None:
        raise SettingError("the traces of a sweep need its folder: give out")
    for name in ("redo",) * bool(redo) + ("force",) * bool(force) if out is None else ():
        warn(f"{name} has no effect without out")
    show = progress_function(progress, "Runs")
    plan, store = _plan(scenario, axes, trials, seed, trace), Store(out, force) if out is not None else None
    with store.locked() if store else contextlib.nullcontext():
        sweep = _carry_out(scenario, plan, store, jobs, executor, redo, trace, show)
        if store:
            sweep.write_tables(store.folder, force=force)
    if not isinstance(scenario, Scenario):
        warn_of_idle_seed(scenario, [sweep.results(point) for point in sweep.points()])
    sweep.warn_of_failures()
    return sweep


def stored_runs(
    function: Study,
    axes: Mapping[str, Any],
    trials: int,
    seed: int,
    store: Store,
    jobs: int | None,
    show: Callable[..., object] | None,
) -> Sweep:
    """For a caller with tables of its own, which reports failures itself. Outdated runs are done again."""
    _check_jobs(jobs, None)
    plan = function_plan(function, axes, trials, seed)
    with store.locked():
        return _carry_out(function, plan, store, jobs, None, True, None, show)


def _check_jobs(jobs: int | None, executor: Any) -> None:
    if jobs is not None and (jobs < 1 or executor is not None):
        raise SettingError(f"jobs = {jobs}: must be at least 1, and cannot be given with a cluster or executor")


def _carry_out(
    scenario: Scenario | Study,
    plan: Plan,
    store: Store | None,
    jobs: int | None,
    executor: Any,
    redo: bool,
    trace: PathLike | None,
    show: Callable[..., object] | None,
) -> Sweep:
    all_axes, records = store.adopt(plan, redo) if store else (plan.axes, dict[str, Record]())
    missing, effects = _missing(plan, records, store, trace, relay := Relay()), None
    with contextlib.ExitStack() as afterwards:
        if store and missing and not isinstance(scenario, Scenario):
            afterwards.callback((effects := SideEffects(scenario, missing, store)).excuse)
        afterwards.callback(excuse_runs, {module for job in missing for module in job.modules})
        finished = afterwards.enter_context(contextlib.closing(outcomes(missing, jobs, executor)))
        for done, (job, outcome) in enumerate(_shown(finished, missing, show)):
            if "misuse" in outcome:
                raise SettingError(outcome["misuse"])
            if effects and not done:  # in case the sweep is killed
                effects.excuse()
            if store and job.trace and "trace" in outcome:
                outcome["result"]["trace"] = store.write_trace(job.trace, outcome.pop("trace"))
            records[job.name] = job.record() | {"stamp": plan.stamp(job)} | outcome
            if store:
                store.write(job.name, records[job.name])
            relay(outcome.get("warnings", ()))
    return Sweep(all_axes, records.values())


def _plan(scenario: object, axes: Mapping[str, Any], trials: int, seed: int | None, trace: PathLike | None) -> Plan:
    if isinstance(scenario, Scenario):
        return make_plan(scenario if seed is None else scenario.with_seed(seed), axes, trials)
    if not callable(scenario) or isinstance(scenario, type):
        raise SettingError(f"a sweep needs a Scenario or a function, not {scenario!r:.80}")
    if trace:
        raise SettingError("trace is for scenarios; a function traces its own simulation with sim.trace")
    return function_plan(scenario, axes, trials, 1 if seed is None else convert("seed", seed, int))


def _shown(
    finished: Iterable[tuple[Job, Outcome]], jobs: list[Job], show: Callable[..., object] | None
) -> Iterator[tuple[Job, Outcome]]:
    """A run counts as done once the caller has dealt with it."""
    forecast, show = Forecast(jobs), show or (lambda done, total: None)
    if isinstance(show, Progress):
        show.left_s = forecast.left_s
    show(0, len(jobs))
    for done, (job, outcome) in enumerate(finished, start=1):
        forecast.add(job, outcome.pop("cost", None))
        yield job, outcome
        show(done, len(jobs))


def _missing(
    plan: Plan, records: dict[str, Record], store: Store | None, trace: PathLike | None, relay: Relay
) -> list[Job]:
    """Trial by trial, so that a stopped sweep has whole pairs; and mixed, so that the first runs are a fair sample."""
    missing = []
    for job in sorted(plan.jobs, key=lambda job: (job.seed, job.name)):
        job = job._replace(trace=f"{job.name}-{Path(trace).name}") if trace else job
        record = records.get(job.name, {})
        if "result" not in record or (store and job.trace and (store.trace_of(record) or Path()).name != job.trace):
            missing.append(job)
        else:
            relay(record.get("warnings", ()))
    if store:
        store.check_traces(missing)
    return missing
