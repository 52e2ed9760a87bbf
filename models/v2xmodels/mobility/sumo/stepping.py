"""Stepping SUMO, and turning its steps into positions at any time.

SUMO is kept one step ahead. So a vehicle's velocity is the one at which it goes on, as with a file, and a command never
changes a step that has begun.
"""

import itertools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from v2xmodels.mobility.files import breaks
from v2xmodels.mobility.files.coordinates import Floats
from v2xmodels.mobility.files.sumo import WIDEST_JUNCTION_M
from v2xmodels.mobility.sumo.places import Places
from v2xstack import Positions, V2xError

_NOWHERE_M = -(2**30)  # what TraCI gives for a vehicle that is on no road


class _Step(NamedTuple):
    """After one of SUMO's steps, which are counted from 0 at its begin."""

    number: int
    keys: NDArray[np.int64]  # of the vehicles on the road, sorted
    places_m: Floats  # (vehicle, x and y)
    teleported: list[int]  # since the step that was read before


class _Leg(NamedTuple):
    """From a step to the next, for the vehicles of the first."""

    start: _Step
    end: _Step
    goes_on: NDArray[np.bool_]
    step_mps: Floats
    velocities_mps: Floats  # less, where SUMO skips a piece of road


class Stepper:
    """A vehicle's *key* is its place among all that SUMO has shown. Its index is given only once it is present."""

    def __init__(self, connection: Any, constants: Any, begin_ms: int, step_ms: int) -> None:
        self._connection, self._begin_ms, self._clock_ms, self._step_ms = connection, begin_ms, begin_ms, step_ms
        self._key_of: dict[str, int] = {}
        self._names: list[str] = []  # by key
        self._index_of_key: NDArray[np.int64] = np.zeros(0, np.int64)
        self._last_mps: Floats = np.zeros((0, 2))  # by key
        self._leg: _Leg | None = None
        self._present: NDArray[np.int64] = np.zeros(0, np.int64)
        self.ids: list[str] = []  # by index
        self.arrived: set[str] = set()
        self.teleports = 0
        self._places = Places(connection, constants)
        wanted = constants.VAR_TIME, constants.VAR_ARRIVED_VEHICLES_IDS, constants.VAR_TELEPORT_STARTING_VEHICLES_IDS
        self._news = operator.itemgetter(*wanted)
        connection.simulation.subscribe(wanted)

    def at(self, time_ms: float) -> Positions:
        """At a time of SUMO's, which never goes back."""
        number, since_ms = divmod(round(time_ms - self._begin_ms, 3), self._step_ms)
        jumped: list[int] = []
        if self._leg is None or self._leg.start.number != number:
            jumped = self._advance(int(number))
        assert self._leg is not None
        start, _, goes_on, step_mps, velocities_mps = self._leg
        is_present = goes_on | (since_ms == 0)
        if jumped:  # it is away for an update, and returns knowing nobody
            is_present &= ~np.isin(start.keys, np.intersect1d(jumped, self._present))
        self._present = keys = start.keys[is_present]
        x_m, y_m = (start.places_m + step_mps * (since_ms / 1000))[is_present].T
        new = keys[self._index_of_key[keys] < 0]
        self._index_of_key[new] = len(self.ids) + np.arange(new.size)
        self.ids += [self._names[key] for key in new.tolist()]
        vx_mps, vy_mps = velocities_mps[is_present].T
        return Positions(x_m, y_m, vx_mps, vy_mps, self._index_of_key[keys])

    def _advance(self, number: int) -> list[int]:
        """Returns the vehicles that have jumped since the start of the last leg."""
        last, jumped = self._leg, []
        if last:
            jumped = last.start.keys[~last.goes_on].tolist()
        if last and last.end.number == number:
            start = last.end
        else:
            start = self._read(number)
            jumped += start.teleported
        self._leg = self._leg_between(start, self._read(number + 1))
        return jumped

    def _leg_between(self, start: _Step, end: _Step) -> _Leg:
        step_s, step_mps = self._step_ms / 1000, np.zeros_like(start.places_m)
        later = end.keys.searchsorted(start.keys)
        goes_on = np.append(end.keys, -1)[later] == start.keys
        if end.teleported:
            goes_on &= ~np.isin(start.keys, end.teleported)
        step_mps[goes_on] = (end.places_m[later[goes_on]] - start.places_m[goes_on]) / step_s
        velocities_mps, before_mps = step_mps.copy(), np.hypot(*self._last_mps[start.keys].T)
        moved_m = np.hypot(*step_mps.T) * step_s
        for at in np.flatnonzero(moved_m > breaks.longest_step_m(before_mps, step_s)).tolist():
            speed_mps = self._connection.vehicle.getSpeed(self._names[start.keys[at]])
            excess_m = moved_m[at] - breaks.longest_step_m(max(speed_mps, before_mps[at]), step_s)
            goes_on[at] = excess_m <= WIDEST_JUNCTION_M
            velocities_mps[at] *= min(speed_mps * step_s / moved_m[at], 1) if excess_m > 0 else 1
        # A vehicle's last velocity is that of the step before.
        velocities_mps[~goes_on] = self._last_mps[start.keys[~goes_on]]
        self._last_mps[start.keys] = velocities_mps
        return _Leg(start, end, goes_on, step_mps, velocities_mps)

    def _read(self, number: int) -> _Step:
        """Once a step is done, SUMO's clock shows the start of the next."""
        clock_ms = self._begin_ms + (number + 1) * self._step_ms
        if round(self._last_news()[0] * 1000) != self._clock_ms:
            raise V2xError("SUMO is ahead of the simulation, which steps it; a script must not call simulationStep")
        names, places_m = self._places.after_step(clock_ms / 1000)
        _, arrived, teleported = self._last_news()
        self._register([name for name in names if name not in self._key_of])
        keys = np.fromiter(map(self._key_of.__getitem__, names), np.int64, len(names))
        order = keys.argsort()
        order = order[places_m[order, 0] != _NOWHERE_M]
        self.arrived.update(arrived)
        self.teleports, self._clock_ms = self.teleports + len(teleported), clock_ms
        return _Step(number, keys[order], places_m[order], [self._key_of.get(name, -1) for name in teleported])

    def _last_news(self) -> tuple[float, Sequence[str], Sequence[str]]:
        """SUMO's time, and the vehicles that have arrived and that were teleported."""
        try:
            time_s, arrived, teleported = self._news(self._connection.simulation.getSubscriptionResults())
        except KeyError:
            raise V2xError("a script has ended the subscription to SUMO's simulation, which we need") from None
        return time_s, arrived, teleported

    def _register(self, names: list[str]) -> None:
        self._key_of |= zip(names, itertools.count(len(self._names)))
        self._names += names
        if (missing := len(self._names) - self._index_of_key.size) > 0:
            missing += self._index_of_key.size
            self._index_of_key = np.append(self._index_of_key, np.full(missing, -1))
            self._last_mps = np.vstack([self._last_mps, np.zeros((missing, 2))])
