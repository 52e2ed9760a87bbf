"""The object that scripts create, configure and run."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import attrs
from numpy.typing import ArrayLike

from v2xstack.core import specs
from v2xstack.core.errors import SettingError, V2xError
from v2xstack.core.events import EventHub, Level, NodeId, Subscription
from v2xstack.core.files import PathLike
from v2xstack.core.memory import require_memory
from v2xstack.core.notes import notes_of
from v2xstack.core.progress import progress_function
from v2xstack.core.recorder import Recorder
from v2xstack.core.scheduler import Scheduler
from v2xstack.core.sections import as_section
from v2xstack.core.settings import convert
from v2xstack.medium.medium import Medium
from v2xstack.medium.running_sums import Watch
from v2xstack.medium.settings import MediumSettings, MetricSettings
from v2xstack.metrics.result import Metrics, Result, taken_names, versions
from v2xstack.metrics.summary import Meter, summarise
from v2xstack.node.equipment import Equipment, warn_if_held, warn_of_idle_combining, warn_of_idle_priorities
from v2xstack.node.forgotten import warn_of_forgotten_packets
from v2xstack.node.node import Node
from v2xstack.node.nodes import Nodes
from v2xstack.phy.context import Context
from v2xstack.phy.reporting import Reporter
from v2xstack.radio.channel import Channel
from v2xstack.radio.error_model import ErrorModel
from v2xstack.radio.mobility import Mobility
from v2xstack.radio.packet import BSM_FLOW
from v2xstack.radio.settings import PhySettings
from v2xstack.simulation.description import FleetDescription, change_rows
from v2xstack.simulation.fleet import checked_outlines
from v2xstack.simulation.naming import Naming
from v2xstack.simulation.originals import Original
from v2xstack.simulation.world import World
from v2xstack.traces.writer import TraceWriter

MAX_DURATION_S = 200_000  # slot numbers have 31 bits
_FIXED_AT_THE_START = frozenset({"seed", "warmup_s", "phy", "channel", "error_model", "metrics", "medium"})
_UPDATE_BYTES = 1800  # its sums, and its row of `Result.over_time`
_closing = contextvars.ContextVar[contextlib.ExitStack | None]("closing", default=None)


class Simulation:
    """Nodes on one medium. The defaults are the paper's radio and channel.

    Statistics start at `warmup_s`; without one they cover the last fifth of the time run so far.
    """

    scheduler: Scheduler  # the event queue, in whole microseconds

    def __init__(
        self,
        seed: int = 1,
        *,
        warmup_s: float | None = None,
        phy: PhySettings | Mapping[str, Any] | None = None,
        channel: Channel | type[Channel] | str = "winner-b1",
        error_model: ErrorModel | type[ErrorModel] | str = "threshold",
        metrics: MetricSettings | Mapping[str, Any] | None = None,
        medium: MediumSettings | Mapping[str, Any] | None = None,
    ) -> None:
        self._seed: int = convert("seed", seed, int)
        self.scheduler = Scheduler()
        channel = specs.build(Channel, channel)
        self._channel = specs.copy_of(channel)
        self._error_model = specs.build(ErrorModel, error_model)
        self._medium = Medium(
            as_section("phy", PhySettings, phy),
            self._channel,
            self._error_model,
            as_section("medium", MediumSettings, medium),
            as_section("metrics", MetricSettings, metrics),
            self.seed,
        )
        self._originals = [Original(channel), Original(self._error_model)]
        self._context = Context(
            self.seed, self.scheduler, self._medium, EventHub(self.scheduler), Recorder(taken_names())
        )
        self._reporter = Reporter(self._context)
        self._world = World(self._context, self._channel, self._reporter)
        self._naming = Naming(self._world)
        self._slot_us = self._medium.phy.slot_us
        self._update_slots = self._medium.settings.update_ms * self._medium.phy.slots_per_ms
        self._update_end_slot = 0
        self._warmup_slot = None if warmup_s is None else self._slot_at("warmup_s", warmup_s)
        self._is_running = self._is_closed = False
        self._vetted: set[Equipment] = set()
        self._watches: dict[str, dict[str, list[NodeId] | None]] = {}
        self._last_result: Result | None = None
        if (closing := _closing.get()) is not None:
            closing.callback(self._world.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Simulation(seed={self.seed})"

    def __deepcopy__(self, memo: dict[Any, Any]) -> "Simulation":
        """The copies of a plugin that holds a simulation, to `record` in it, all hold the same."""
        if specs.COPYING_A_MODEL not in memo:
            raise TypeError("a simulation cannot be copied; build another with the same seed")
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED_AT_THE_START:
            raise SettingError(f"a simulation's {name} cannot be changed; give it as Simulation({name}=...)")
        super().__setattr__(name, value)

    @property
    def seed(self) -> int:
        return self._seed

    @property
    def now_s(self) -> float:
        return self.scheduler.now_us / 1e6

    @property
    def nodes(self) -> list[Node]:
        """Every node that was added, present or not."""
        return list(self._world.nodes)

    def add_vehicles(self, mobility: Mobility | type[Mobility] | str) -> Nodes:
        """Add the vehicles of a mobility model. Each needs a `Stack` before it joins."""
        return self._world.add(specs.build(Mobility, mobility), are_vehicles=True)

    def add_roadside_units(self, mobility: Mobility | type[Mobility] | str) -> Nodes:
        """The same for nodes that `Result.vehicles` does not count."""
        return self._world.add(specs.build(Mobility, mobility), are_vehicles=False)

    def add_buildings(self, outlines_m: Iterable[ArrayLike]) -> None:
        """Add buildings, each as its (x, y) corners. From the next update on, their walls block the line of sight."""
        self._world.surroundings.add_buildings(checked_outlines(outlines_m))

    def close(self) -> None:
        """End what the mobility has started, such as SUMO. A `with` block, an error and Python's exit do so too."""
        self._is_closed = True
        self._world.close()

    def schedule(self, at_s: float, action: Callable[[], object]) -> None:
        """Call `action()` at a simulated time, rounded to a slot."""
        slot = self._slot_at("at_s", at_s)
        if not callable(action):
            raise SettingError(f"action = {action!r}: must be a function, such as lambda: ..., and not its result")
        if slot < self._medium.slot:
            raise SettingError(f"at_s = {at_s}: the simulation is already at {self.now_s} s")
        self.scheduler.schedule(slot * self._slot_us - self.scheduler.now_us, action)

    def watch(
        self,
        name: str,
        *,
        senders: Iterable[Node | NodeId] | None = None,
        receivers: Iterable[Node | NodeId] | None = None,
    ) -> None:
        """Measure the links from these senders to these receivers on their own, as `result.watched[name]`.

        None is everyone. Pairs count while they are in range, and from the next update of the positions on.
        """
        if not (isinstance(name, str) and name and name.isprintable() and "." not in name):
            raise SettingError(f"name = {name!r}: a watch is named by printable text without a full stop")
        (sender_ids, sending), (receiver_ids, receiving) = (
            (None, None) if nodes is None else self._naming.follow(nodes) for nodes in (senders, receivers)
        )
        self._medium.watch(name, Watch(sending, receiving))
        self._watches[name] = {"senders": sender_ids, "receivers": receiver_ids}
        if sender_ids is not None:
            self._context.groups[name] = sender_ids

    def record(self, /, **values: float | None) -> None:
        """Add a value to each of these metrics of your own. `result.recorded` has each one's mean.

        Values count whenever they are given: in the warm-up too, and after `run` for the result that it returned.
        """
        self._context.recorder.add(values)
        if self._last_result is not None:
            self._pass_on_records(self._last_result)

    def subscribe(
        self,
        callback: Callable[[Any], object],
        *,
        level: Level | None = None,
        events: Iterable[str] | None = None,
        nodes: Iterable[Node | NodeId] | None = None,
        from_s: float = 0.0,
        to_s: float = float("inf"),
        processors: Sequence[Callable[..., Any]] = (),
    ) -> Callable[[], None]:
        """Pass each event, as a dict, through the structlog `processors` to `callback`.

        Gives the named `events`, or all of a `level` ("decisions" by default). Returns a function that
        ends the subscription.
        """
        subscription = Subscription(
            callback,
            level=level,
            events=events,
            nodes=self._naming.ids(nodes),
            from_s=from_s,
            to_s=to_s,
            processors=processors,
        )
        self._context.events.add(subscription)
        return functools.partial(self._context.events.remove, subscription)

    def trace(
        self,
        path: PathLike,
        *,
        level: Level | None = None,
        events: Iterable[str] | None = None,
        nodes: Iterable[Node | NodeId] | None = None,
        from_s: float = 0.0,
        to_s: float = float("inf"),
        processors: Sequence[Callable[..., Any]] = (),
        settings: dict[str, Any] | None = None,
        force: bool = False,
    ) -> TraceWriter:
        """Write events to a file: JSON Lines, or by its name .gz or .parquet. Use it in a `with` block.

        The filters are those of `subscribe`. The header holds `settings`, by default this simulation's now.
        An earlier trace is replaced; any other file only with `force`.
        """
        header = {
            "slot_s": self._slot_us / 1e6,
            "subchannels": self._medium.phy.subchannel_count,
            "settings": settings or self.settings(),
            "versions": versions(),
            "scene": self._world.scene(self._watches),
        }

        def footer() -> dict[str, Any]:
            changed = {} if (scene := self._world.scene(self._watches)) == header["scene"] else {"scene": scene}
            return {"warmup_s": self._statistics_start(self._medium.slot) * self._slot_us / 1e6, **changed}

        filters = {"level": level, "events": events, "nodes": self._naming.ids(nodes), "from_s": from_s, "to_s": to_s}
        return TraceWriter(
            path, self._context.events, header, footer, processors, self._world.ids, force=force, **filters
        )

    def run(self, until_s: float, *, progress: Callable[[float], object] | bool | None = None) -> Result:
        """Simulate up to, and not including, `until_s`. Call it again to go on.

        `progress` is called with the simulated time after each update; True prints it.
        """
        until_slot = self._slot_at("until_s", until_s)
        warmup_slot = self._statistics_start(until_slot)
        if warmup_slot >= until_slot:
            raise SettingError(
                f"until_s = {until_s:g} is not past the warm-up of {warmup_slot * self._slot_us / 1e6:g} s, "
                "so there would be no statistics; advance() simulates without returning any"
            )
        self.advance(until_s, progress=progress)
        nodes = self._world.nodes
        self._warn_of_held_policies(warmup_slot * self._slot_us / 1e6)
        self._naming.warn_of_missing()
        warn_of_forgotten_packets(nodes, self._medium.slot)
        fleet = FleetDescription(nodes, self._context.changes, warmup_slot)
        vehicles = sum(node.is_vehicle and node.visits > 0 for node in nodes)
        timing = {"duration_s": self.now_s, "warmup_s": warmup_slot * self._slot_us / 1e6}
        result = summarise(self._medium, warmup_slot, fleet.rows(), vehicles, self._settings(fleet) | timing)
        models = [*(each.mobility for each in self._world.fleets), self._error_model]
        self._last_result = attrs.evolve(result, notes=notes_of(models))
        self._pass_on_records(self._last_result)
        return self._last_result

    def advance(self, until_s: float, *, progress: Callable[[float], object] | bool | None = None) -> None:
        """As `run`, without working out a result."""
        until_slot, medium = self._slot_at("until_s", until_s), self._medium
        show = progress_function(progress, "Simulated seconds", until_s)
        if self._is_running:
            raise V2xError("this simulation is running already, or was stopped by an error and cannot go on")
        if self._is_closed and until_slot > medium.slot:
            raise V2xError("this simulation was closed, and cannot go on")
        if until_slot < medium.slot:
            raise SettingError(f"until_s = {until_s:g}: the simulation is already at {self.now_s:g} s")
        if medium.slot == self._update_end_slot == 0:
            fleet = {node.installed() for node in self._world.nodes}
            if len(self._world.nodes) > 1 and not all(equipment.is_vetted for equipment in fleet):
                warn_of_idle_priorities(fleet)
                warn_of_idle_combining(fleet, medium.phy)
        updates = (until_slot - medium.slot) // self._update_slots
        require_memory(
            updates * _UPDATE_BYTES,
            f"a time series of {updates:,} updates",
            "shorten the run, or raise medium.update_ms",
        )
        for original in (*self._originals, *(fleet.original for fleet in self._world.fleets)):
            original.resume()
        first_counted = self._statistics_start(until_slot)
        self._is_running, self._context.events.horizon_s, self._last_result = True, until_s, None
        try:
            self._run_updates(until_slot, first_counted, show)
        except BaseException:
            self._world.close()
            raise
        self._context.events.settle()
        self._is_running = False

    def meter(self) -> Callable[[], tuple[Metrics, list[Metrics]]]:
        """A function that gives the metrics since its last call: of all nodes together, and of each."""
        return Meter(self._medium.sums[BSM_FLOW], self._slot_us / 1000)

    def settings(self) -> dict[str, Any]:
        """Everything that was set, as plain data."""
        return self._settings(FleetDescription(self._world.nodes, self._context.changes, self._medium.slot))

    def _settings(self, fleet: FleetDescription) -> dict[str, Any]:
        changes = change_rows(self._context.changes, self._slot_us)
        return {
            "seed": self.seed,
            "warmup_s": None if self._warmup_slot is None else self._warmup_slot * self._slot_us / 1e6,
            "phy": specs.plain(attrs.asdict(self._medium.phy)),
            "channel": specs.describe(self._channel),
            "error_model": specs.describe(self._error_model),
            "metrics": attrs.asdict(self._medium.metrics),
            "medium": attrs.asdict(self._medium.settings),
            "mobility": [specs.describe(fleet.mobility) for fleet in self._world.fleets],
            "stacks": fleet.stacks(),
            **({"changes": changes} if changes else {}),
            **({"watches": specs.plain(self._watches)} if self._watches else {}),
        }

    def _pass_on_records(self, result: Result) -> None:
        result.recordings.update(self._context.recorder.statistics())
        result.recorded.update({name: each["mean"] for name, each in result.recordings.items()})

    def _run_updates(self, until_slot: int, first_counted: int, show: Callable[[float], object] | None) -> None:
        medium = self._medium
        while medium.slot < until_slot:
            if medium.slot == self._update_end_slot:
                if medium.slot == first_counted or (self._warmup_slot is None and medium.slot > first_counted):
                    medium.mark(first_counted)
                self._update_end_slot += self._update_slots
                for original in self._originals:
                    original.pass_on_changes()
                self._world.update(is_counting=self._update_end_slot > first_counted)
            elif medium.slot == self._warmup_slot:
                medium.mark(first_counted)
            stop = min(until_slot, self._update_end_slot)
            self._run_events(first_counted if medium.slot < first_counted < stop else stop)
            if medium.slot == self._update_end_slot:
                self._reporter.hand_over_batches()
                medium.close_update()
                if show:
                    show(self.now_s)

    def _run_events(self, stop_slot: int) -> None:
        """Alternate between compiled slots and events. An event runs before the slot that it starts."""
        medium, scheduler, reporter, slot_us = self._medium, self.scheduler, self._reporter, self._slot_us
        while True:
            due_slot = scheduler.peek_us() // slot_us
            due_slot = due_slot if due_slot < stop_slot else stop_slot
            if medium.slot < due_slot and reporter.run_until(due_slot):
                continue
            if due_slot == stop_slot:
                scheduler.now_us = stop_slot * slot_us
                return
            scheduler.step_all()

    def _warn_of_held_policies(self, warmup_s: float) -> None:
        """Once for each stack, so that a script which runs in steps is not flooded."""
        for equipment in dict.fromkeys(node.equipment for node in self._world.nodes):
            if equipment and not equipment.is_vetted and equipment not in self._vetted:
                self._vetted.add(equipment)
                warn_if_held(equipment.stack.rri, warmup_s)

    def _statistics_start(self, until_slot: int) -> int:
        if self._warmup_slot is not None:
            return self._warmup_slot
        return last_fifth(until_slot, self._update_slots)

    def _slot_at(self, name: str, time_s: float) -> int:
        if not 0 <= convert(name, time_s, float) <= MAX_DURATION_S:
            raise SettingError(f"{name} = {time_s}: must be from 0 to {MAX_DURATION_S} s")
        return round(float(time_s) * 1e6 / self._slot_us)


@contextlib.contextmanager
def closing_simulations() -> Iterator[None]:
    """Close the mobility of each simulation that is made in the block."""
    with contextlib.ExitStack() as closing:
        closing.callback(_closing.reset, _closing.set(closing))
        yield


def last_fifth(end: int, update: int) -> int:
    """Where the last fifth of a run starts, rounded down to an update."""
    return end * 4 // 5 // update * update


def dismantle(simulation: Simulation) -> None:
    """Break a finished simulation's reference cycles, so that its arrays are freed at once."""
    simulation.close()
    simulation.scheduler.clear()
    simulation._context.release()
    for node in simulation.nodes:
        node.release()
    simulation._medium.release()
    simulation._world.release()
