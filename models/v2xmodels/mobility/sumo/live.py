"""Mobility from a SUMO that runs with the simulation."""

import contextlib
import math
import multiprocessing
import secrets
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from v2xmodels.mobility.files.coordinates import Floats
from v2xmodels.mobility.limits import short_warmup_s
from v2xmodels.mobility.maps.buildings import TYPES, TYPES_HELP
from v2xmodels.mobility.maps.street_map import StreetMap
from v2xmodels.mobility.maps.sumo_xml import with_includes
from v2xmodels.mobility.sumo.city import make_city
from v2xmodels.mobility.sumo.configuration import read_configuration
from v2xmodels.mobility.sumo.session import Session
from v2xmodels.mobility.sumo.stepping import Stepper
from v2xstack import Mobility, Positions, SettingError, Shape, V2xError, setting, warn_if_set

_SEEDS = 2**31
_FOR_GOOD_S = 1e6
_OURS = ("--seed", "--random", "--remote-port", "--configuration-file", "-c")


@attrs.define(slots=False)
class Sumo(Mobility):
    """Vehicles from a live SUMO, which apps can drive. Each becomes a node when it first appears."""

    path: str = setting(attrs.NOTHING, "SUMO's configuration, a .sumocfg")
    start_s: float | None = setting(None, "SUMO's time at which the run starts; none: its begin")
    seed: int | None = setting(None, "SUMO's seed; none: the run's", minimum=0, maximum=_SEEDS - 1)
    options: tuple[str, ...] = setting((), "More of SUMO's options, such as [--step-length=0.1,--scale=2]")
    buildings: str | None = setting(
        None, "SUMO polygons or GeoJSON; none: those in the configuration's additional files"
    )
    building_types: tuple[str, ...] | None = setting(TYPES, f"{TYPES_HELP}, and none for open ground")

    make_city = staticmethod(make_city)

    def __attrs_post_init__(self) -> None:
        for option in (each for each in self.options if each.partition("=")[0] in _OURS):
            raise SettingError(f"options has {option}, which is set for each run; for a seed, use mobility.seed")
        self._config = config = read_configuration(self.path, self.options)
        self._zero_ms = config.begin_ms if self.start_s is None else round(self.start_s * 1000)
        if not config.begin_ms <= self._zero_ms < (config.end_ms or math.inf) - config.step_ms:
            end = "" if config.end_ms is None else f" and ends at {config.end_ms / 1000:g} s"
            begin = f"{self.path} begins at {config.begin_ms / 1000:g} s"
            raise SettingError(f"start_s = {self._zero_ms / 1000:g}: {begin}{end}")
        files = [self.buildings] if self.buildings else config.additional_files
        if self.building_types is None:
            warn_if_set(self, ["buildings"], "with mobility.building_types = none")
            files = ()
        self._map = StreetMap(config.network, files, self.building_types or (), may_be_none=not self.buildings)
        self._map.check_against()
        self._session: Session | None = None
        self._run_seed, self._time_s, self._told = 0, 0.0, 0

    @property
    def traci(self) -> Any:
        """The whole TraCI connection, as in `cars.mobility.traci.vehicle.getSpeed("bus")`. SUMO is one step ahead."""
        return self._running().connection

    def use_seed(self, seed: int) -> None:
        self._run_seed = seed

    def place(self, rng: np.random.Generator) -> list[str]:
        config, seed = self._config, self._run_seed % _SEEDS if self.seed is None else self.seed
        arguments = [*config.arguments, "--seed", str(seed), "--random", "false"]
        is_parallel = multiprocessing.parent_process() or threading.current_thread() is not threading.main_thread()
        if is_parallel and not any(each.startswith("--output-prefix") for each in self.options):
            arguments += ["--output-prefix", f"{config.output_prefix}seed{seed}-{secrets.token_hex(4)}."]
        self._session, self._time_s, self._told = Session(arguments, config.folder, self.path), 0.0, 0
        with self._session.talking(None) as connection:
            begin_ms = round(connection.simulation.getTime() * 1000)  # a saved state has its own
            self._stepper = Stepper(connection, self._session.traci.tc, begin_ms, config.step_ms)
        if begin_ms > self._zero_ms:
            raise SettingError(
                f"{self.path} loads a state of {begin_ms / 1000:g} s; set mobility.start_s to that, or later"
            )
        return []

    def move(self, time_s: float) -> Positions:
        self._time_s = time_s
        with self._running().talking(time_s):
            return self._stepper.at(self._zero_ms + time_s * 1000)

    def newcomers(self) -> list[str]:
        known, self._told = self._told, len(self._stepper.ids)
        return self._stepper.ids[known:]

    def close(self) -> None:
        if self._session:
            self._session.close()

    def set_speed(self, vehicle: int, speed_mps: float | None) -> None:
        with self._commanding(vehicle) as (vehicles, name):
            vehicles.setSpeed(name, -1 if speed_mps is None else speed_mps)

    def set_lane(self, vehicle: int, lane: int, duration_s: float | None) -> None:
        with self._commanding(vehicle) as (vehicles, name):
            edge = vehicles.getRoadID(name)
            # SUMO would take any number without a word. A junction's lanes say nothing of the road's.
            if edge and not edge.startswith(":") and lane >= (lanes := self.traci.edge.getLaneNumber(edge)):
                raise SettingError(f"lane = {lane}: {name} is on {edge}, which has {lanes} lane(s), counted from 0")
            vehicles.changeLane(name, lane, _FOR_GOOD_S if duration_s is None else duration_s)

    def set_route(self, vehicle: int, edges: Sequence[str]) -> None:
        with self._commanding(vehicle) as (vehicles, name):
            if len(edges) == 1:
                vehicles.changeTarget(name, edges[0])
            else:
                vehicles.setRoute(name, list(edges))

    def last_seen_s(self, vehicle: int) -> float:
        return -math.inf if self._stepper.ids[vehicle] in self._stepper.arrived else math.inf

    def span_s(self) -> float | None:
        """Up to the last step that SUMO would write to a file."""
        config = self._config
        return None if config.end_ms is None else (config.end_ms - config.step_ms - self._zero_ms) / 1000

    def suggested_warmup_s(self, duration_s: float) -> float:
        return short_warmup_s(duration_s)

    def outlines_m(self) -> list[Floats]:
        return self._map.outlines_m()

    def map_shapes(self) -> list[Shape]:
        return self._map.roads()

    def input_files(self) -> Sequence[str]:
        return [self._config.network, *with_includes(self._config.other_files), *self._map.files]

    def notes(self) -> list[str]:
        notes = [*self._map.notes]
        if not self._map.outlines_m():
            notes.append("there are no buildings, so every link is as if along one open street; see mobility.buildings")
        if self._zero_ms:
            notes.append(f"simulated time 0 is SUMO's {self._zero_ms / 1000:.15g} s")
        if self._config.end_ms is None:
            notes.append(f"{self.path} has no end, so the run lasts for its own duration_s")
        if self._session and self._stepper.teleports:
            notes.append(f"SUMO teleported a vehicle {self._stepper.teleports} time(s); each left and joined again")
        if self._session and (warnings := self._session.warnings()):
            notes.append(f"SUMO gave {len(warnings)} warning(s), first: {warnings[0][:200]}")
        return notes

    def _running(self) -> Session:
        if self._session is None:
            raise V2xError(
                "each simulation starts its own SUMO; after cars = sim.add_vehicles(...), use cars.mobility.traci"
            )
        return self._session

    @contextlib.contextmanager
    def _commanding(self, vehicle: int) -> Iterator[tuple[Any, str]]:
        """A command for a vehicle that has gone is void: with SUMO a step ahead, its app cannot know."""
        session, name = self._running(), self._stepper.ids[vehicle]
        with session.talking(self._time_s) as connection:
            try:
                yield connection.vehicle, name
            except session.traci.TraCIException as error:
                if name not in self._stepper.arrived and f"'{name}' is not known" not in str(error):
                    raise SettingError(f"SUMO refuses a command for {name}: {error}") from None
