"""The places of all vehicles after each of SUMO's steps."""

import itertools
import re
import struct
from typing import Any

import numpy as np

from v2xmodels.mobility.files.coordinates import Floats
from v2xstack import V2xError


class Places:
    """A subscription to the simulation's context, which is all vehicles. Their own subscriptions stay a script's.

    traci takes as long to unpack the answer as SUMO takes to step. So we read that one answer ourselves, in one pass,
    and leave to traci any that has another form.
    """

    def __init__(self, connection: Any, constants: Any) -> None:
        self._connection, self._position = connection, constants.VAR_POSITION
        # A long answer's length, its type, an empty id, the domain, one variable, and then the number of vehicles.
        kind = bytes([constants.RESPONSE_SUBSCRIBE_SIM_CONTEXT, 0, 0, 0, 0, constants.CMD_GET_VEHICLE_VARIABLE, 1])
        self._head = re.compile(b"\0(....)" + re.escape(kind) + b"(....)", re.DOTALL)
        # An id after its length; the variable, no error and the type; x and y.
        variable = bytes([constants.VAR_POSITION, 0, constants.POSITION_2D])
        self._vehicle = re.compile(b"\0\0..([^\0]*?)" + re.escape(variable) + b"(.{16})", re.DOTALL)
        self._found: list[tuple[bytes, bytes]] | None = None
        self._leave_to_traci = getattr(connection, "_readSubscription", None)
        if self._leave_to_traci:
            connection._readSubscription = self._read_answer
        connection.simulation.subscribeContext("", constants.CMD_GET_VEHICLE_VARIABLE, 0, [constants.VAR_POSITION])

    def after_step(self, clock_s: float) -> tuple[list[str], Floats]:
        """Step SUMO until its clock shows this. Returns the ids, and (vehicle, x and y)."""
        self._found = None
        self._connection.simulationStep(clock_s)
        return self._take()

    def _take(self) -> tuple[list[str], Floats]:
        if (found := self._found) is not None:
            places_m = np.frombuffer(b"".join([place for _, place in found]), ">f8").astype(float)
            return [name.decode() for name, _ in found], places_m.reshape(-1, 2)
        if (by_id := self._connection.simulation.getAllContextSubscriptionResults().get("")) is None:
            raise V2xError("a script has ended the subscription to the context of SUMO's simulation, which we need")
        numbers = itertools.chain.from_iterable(values[self._position] for values in by_id.values())
        return list(by_id), np.fromiter(numbers, float).reshape(-1, 2)

    def _read_answer(self, message: Any) -> Any:
        content, start = getattr(message, "_content", b""), getattr(message, "_pos", 0)
        if head := self._head.match(content, start):
            length, count = struct.unpack("!ii", head[1] + head[2])
            if len(found := self._vehicle.findall(content, head.end(), start + length)) == count:
                self._found, message._pos = found, start + length
                return "", content[start + 5]
        assert self._leave_to_traci
        return self._leave_to_traci(message)
