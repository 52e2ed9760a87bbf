"""What goes down the stack, and what comes up."""

import math
import numbers
import operator
from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from v2xstack.core.errors import SettingError
from v2xstack.core.events import NodeId
from v2xstack.core.tuples import KeywordFields
from v2xstack.radio.settings import PhySettings

BSM_FLOW = "bsm"
MAC_FLOW = "mac"  # of the packets that a MAC makes itself
_MAX_DELAY_BUDGET_MS = 1000
_LOWEST_POWER_DBM = -40
Destination = NodeId | tuple[NodeId, ...]
Feedback = Literal["none", "ack", "nack"]
_CONTAINERS = frozenset({tuple, list, dict, set, bytearray, np.ndarray})


class Stamp(NamedTuple):
    """What a packet gets as it enters the stack."""

    flow: str
    number: int  # among its node's packets
    generated_slot: int
    # Whether its app promises the same packet once per RRI, so that a MAC may book many at once.
    is_steady: Callable[[int], bool] | None

    def __repr__(self) -> str:
        return f"<{self.flow} #{self.number} of slot {self.generated_slot}>"


class _Packet(NamedTuple):
    size_bytes: int
    delay_budget_ms: float | None  # None: it may wait for up to an RRI
    priority: int  # 1 is the most important, 8 the least
    just_in_time: bool  # its content is sampled one slot before it is sent


class Packet(KeywordFields, _Packet):
    """A message to send. Its `payload` is any object, and the air is charged for `size_bytes` alone.

    Lists, dicts, sets and arrays in the payload are copied as it is sent, so that receivers learn of no later change.
    Other objects arrive as they are. All receivers have the same payload, so only read it.
    Its own `power_dbm` and `mcs` win over those of a policy or a MAC.

    A `destination` is a node or its id, several of these, or the name of a group; without one it is a broadcast.
    `feedback` is "ack", "nack" or "none". By default a packet with a destination asks for ACKs if the pool has PSFCH.
    With "nack", only receivers within `range_m` answer.
    """

    payload: Any = None
    power_dbm: float | None = None
    mcs: int | None = None
    destination: Destination | None = None
    feedback: Feedback | None = None
    range_m: float | None = None
    stamp: Stamp = None  # type: ignore[assignment]  # each packet that a MAC is given has one

    def __new__(
        cls,
        size_bytes: int = 190,
        delay_budget_ms: float | None = None,
        priority: int = 5,
        just_in_time: bool = False,
        *,
        payload: Any = None,
        power_dbm: float | None = None,
        mcs: int | None = None,
        stamp: Stamp | None = None,
        destination: Any = None,
        feedback: Feedback | None = None,
        range_m: float | None = None,
    ) -> Self:
        packet = tuple.__new__(cls, (size_bytes, delay_budget_ms, priority, just_in_time))
        if not (payload is None and power_dbm is None and mcs is None and stamp is None):
            packet._keep(payload=payload, power_dbm=power_dbm, mcs=mcs, stamp=stamp)
        if not (destination is None and feedback is None and range_m is None):
            packet._keep(destination=as_destination(destination), feedback=feedback, range_m=range_m)
        return packet

    def check(self, phy: PhySettings) -> None:
        """Raise a `SettingError` unless this radio could send it."""
        check_packet(self, phy, math.inf)


class Outcome(NamedTuple):
    """What feedback told of a node's own packet. It is what the sender believes, which need not be true."""

    time_s: float
    generated_s: float
    flow: str
    packet: Packet
    is_success: bool
    answer: str  # the last: "ack", "nack", "silence", or "deaf" if the node was sending feedback itself
    transmissions: int


class _Reception(NamedTuple):
    time_s: float
    sender: NodeId
    generated_s: float
    size_bytes: int


class Reception(KeywordFields, _Reception):
    """A packet that arrived."""

    payload: Any = None
    flow: str = BSM_FLOW

    def __new__(
        cls,
        time_s: float,
        sender: NodeId,
        generated_s: float,
        size_bytes: int,
        *,
        payload: Any = None,
        flow: str = BSM_FLOW,
    ) -> Self:
        reception = tuple.__new__(cls, (time_s, sender, generated_s, size_bytes))
        reception._keep(payload=payload, flow=None if flow == BSM_FLOW else flow)
        return reception


def reception_of(fields: tuple[float, NodeId, float, int], payload: Any, flow: str) -> Reception:
    """Most are BSMs with no payload, which need not go through the constructor."""
    if payload is None and flow == BSM_FLOW:
        return tuple.__new__(Reception, fields)
    return Reception(*fields, payload=payload, flow=flow)


def check_packet(packet: Packet, phy: PhySettings, highest_dbm: float) -> None:
    """Raise a `SettingError` unless this radio can send it."""
    if not isinstance(packet, Packet):
        raise SettingError(f"{packet!r} is no Packet")
    size_bytes, budget_ms, priority, _ = packet
    try:
        if not (1 <= operator.index(size_bytes) < 2**30 and 1 <= operator.index(priority) <= 8):
            raise SettingError(f"{packet} needs at least one byte and a priority from 1 to 8")
        if budget_ms is not None and not 1 <= budget_ms <= _MAX_DELAY_BUDGET_MS:
            raise SettingError(f"{packet} needs a delay budget from 1 to {_MAX_DELAY_BUDGET_MS} ms, or None")
    except TypeError:
        raise SettingError(f"{packet} needs whole numbers as its size and priority, and a budget in ms") from None
    if packet.power_dbm is not None:
        check_power(packet.power_dbm, highest_dbm)
    if packet.feedback is not None or packet.range_m is not None:
        _check_feedback(packet, phy)
    phy.with_mcs(packet.mcs).subchannels_for(size_bytes)


def _check_feedback(packet: Packet, phy: PhySettings) -> None:
    feedback, range_m = packet.feedback, packet.range_m
    if feedback not in (None, "none", "ack", "nack"):
        raise SettingError(f"feedback = {feedback!r}: must be 'none', 'ack' or 'nack'")
    if feedback in ("ack", "nack") and not phy.psfch_period:
        raise SettingError(f"feedback = {feedback!r} needs a pool with PSFCH; set phy.psfch_period to 1, 2 or 4")
    if feedback == "ack" and packet.destination is None:
        raise SettingError("feedback = 'ack' needs a destination; a broadcast can only have 'nack'")
    if range_m is not None and not (feedback == "nack" and isinstance(range_m, numbers.Real) and range_m > 0):
        raise SettingError(f"range_m = {range_m!r}: must be above 0, and goes only with feedback = 'nack'")


def feedback_of(packet: Packet, phy: PhySettings) -> Feedback | None:
    """The kind that it gets, if any."""
    if packet.feedback is None:
        return "ack" if packet.destination is not None and phy.psfch_period else None
    return None if packet.feedback == "none" else packet.feedback


def as_destination(given: Any) -> Destination | None:
    """Nodes become their ids, so that it can be copied and compared."""
    if given is None:
        return None
    if isinstance(given, str) or not isinstance(given, Iterable):
        return _id_of(given)
    if not (ids := list(map(_id_of, given))):
        raise SettingError("a destination needs at least one node; None is a broadcast")
    return tuple(sorted(ids, key=str) if isinstance(given, set | frozenset) else ids)


def _id_of(given: Any) -> NodeId:
    name = getattr(given, "id", given)
    if isinstance(name, bool) or not isinstance(name, str | numbers.Integral):
        raise SettingError(f"{given!r:.60} is no destination; give a node, its id, several of these, or a group's name")
    return name if isinstance(name, str) else int(name)


def check_power(power_dbm: float, highest_dbm: float) -> None:
    try:
        is_legal = not isinstance(power_dbm, bool) and bool(_LOWEST_POWER_DBM <= power_dbm <= highest_dbm)
    except (TypeError, ValueError):
        is_legal = False
    if not is_legal:
        raise SettingError(
            f"power_dbm = {power_dbm!r}: must be from {_LOWEST_POWER_DBM} to the node's limit of {highest_dbm:g}, "
            "which Stack(power_dbm=...) or phy.power_dbm sets"
        )


def stamped(packet: Packet, stamp: Stamp) -> Packet:
    """Several times faster than `_replace`."""
    copy = tuple.__new__(Packet, packet)
    copy.__dict__.update(packet.__dict__, stamp=stamp)
    if packet.payload is not None:
        copy.__dict__["payload"] = _as_sent(packet.payload, {})
    return copy


def _as_sent(value: Any, copies: dict[int, Any]) -> Any:
    """Not a deep copy, since a payload may name a node, or be known by its identity."""
    kind = type(value)
    if kind not in _CONTAINERS:
        return value
    if id(value) in copies:
        return copies[id(value)]
    if kind is tuple:
        items = [_as_sent(item, copies) for item in value]
        return value if all(map(operator.is_, items, value)) else tuple(items)
    copy = copies[id(value)] = value.copy()
    if kind is list:
        copy[:] = [_as_sent(item, copies) for item in value]
    elif kind is dict:
        copy.update((key, _as_sent(item, copies)) for key, item in value.items())
    return copy
