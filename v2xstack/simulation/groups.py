"""A scenario's named groups of nodes, and the sets of links that it watches."""

import contextlib
import functools
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs

from v2xstack.core import specs
from v2xstack.core.errors import SettingError, unknown_name, warn
from v2xstack.core.events import NodeId
from v2xstack.core.settings import convert, split_items
from v2xstack.core.specs import Spec
from v2xstack.core.streams import stream_key
from v2xstack.node.node import Node
from v2xstack.node.nodes import Nodes, joined, welcome
from v2xstack.radio.mobility import Mobility
from v2xstack.radio.packet import BSM_FLOW, MAC_FLOW
from v2xstack.radio.settings import PhySettings
from v2xstack.simulation.outfit import STACK_KINDS, Outfit
from v2xstack.simulation.scenario_keys import MODEL_BASES, SECTIONS, RunSettings, is_none, merged, named_values
from v2xstack.simulation.simulation import Simulation

REST = "rest"
_OF_NODES = ("power_dbm", "weight", "measured")
_PLAIN_KEYS = ("share", "ids", *_OF_NODES)
_KEYS = (*_PLAIN_KEYS, "roadside", *STACK_KINDS, "flows", "queues")
_ROUNDING = 1e-9  # 0.7 + 0.2 + 0.1 is not 1


class Group:
    """Its members are a `share` of the vehicles, those with its `ids`, or the nodes of a `roadside` mobility."""

    def __init__(self, fleet: Mapping[str, Any], changes: Sequence[Mapping[str, Any]], phy: PhySettings) -> None:
        self.given = {key: value for own in changes for key, value in own.items()}
        for key in (key for key in self.given if key.partition(".")[0] not in _KEYS):
            if key.partition(".")[0] in (*MODEL_BASES, *SECTIONS, *attrs.fields_dict(RunSettings), "preset"):
                raise SettingError(f"the setting {key!r} is the same for all nodes; a group has only its own stack")
            raise unknown_name("setting", key, _KEYS)
        is_roadside = any(key.partition(".")[0] == "roadside" for key in self.given)
        values = {**fleet, "roadside": Spec("mobility", "fixed-positions")}
        for own in changes:
            values = merged(values, {key: value for key, value in own.items() if key not in _PLAIN_KEYS})
        self.share, self.ids = _share(self.given.get("share")), _names("ids", self.given.get("ids"))
        if is_roadside + (self.share is not None) + (self.ids is not None) != 1:
            raise SettingError(f'a group needs exactly one of share (a number, or "{REST}"), ids and roadside')
        self.roadside = values["roadside"].build(Mobility) if is_roadside else None
        self.outfit = Outfit(values, phy, **{key: self.given[key] for key in _OF_NODES if key in self.given})

    @property
    def models(self) -> dict[str, Any]:
        return self.outfit.models | ({"roadside": self.roadside} if self.roadside else {})

    def described(self) -> dict[str, Any]:
        roadside = self.roadside and specs.describe(self.roadside)
        members = {"share": self.share, "ids": self.ids, "roadside": roadside}
        of_nodes = {key: getattr(self.outfit.equipment.stack, key) for key in _OF_NODES}
        return {key: value for key, value in members.items() if value is not None} | self.outfit.described() | of_nodes


class Groups:
    """In the order of their names, so that no result depends on how a file is arranged."""

    def __init__(self, values: Mapping[str, Any], phy: PhySettings) -> None:
        self.by_name: dict[str, Group] = {}
        for name, changes in named_values("groups", values).items():
            with _within("groups", name):
                self.by_name[name] = Group(values, changes, phy)
        self._watches: dict[str, dict[str, list[str] | None]] = {}
        for key, value in named_values("watch", values).items():
            name, _, end = key.partition(".")
            with _within("watch", name):
                self._watches.setdefault(name, {"senders": None, "receivers": None})[end] = _names(end, value)
        self._check_members()
        self._check_names(values)

    def described(self) -> dict[str, Any]:
        tables = {"groups": {name: group.described() for name, group in self.by_name.items()}, "watch": self._watches}
        return {name: table for name, table in tables.items() if table}

    def install(self, simulation: Simulation, vehicles: Nodes) -> None:
        """Add the roadside units, equip each group, and watch what it sends."""
        if not (self.by_name or self._watches):
            return
        members = (self._drawn_members if vehicles.is_open else self._dealt_members)(vehicles, simulation.seed)
        for name, group in self.by_name.items():
            if group.roadside:
                members[name] = simulation.add_roadside_units(group.roadside)
            members[name].each(functools.partial(Node.equip, equipment=group.outfit.equipment))
        for name in self.by_name:
            simulation.watch(name, senders=members[name])
        known = {str(node.id): Nodes([node]) for node in simulation.nodes} | members if self._watches else {}
        for name, ends in self._watches.items():
            for unknown in (each for listed in ends.values() for each in listed or () if each not in known):
                if not vehicles.is_open:
                    raise SettingError(f"watch.{name}: {unknown_name('group or node', unknown, members)}")
                known[unknown] = _those_named(vehicles, unknown)
            senders, receivers = (
                None if listed is None else joined([known[each] for each in listed], keeps_repeats=False)
                for listed in ends.values()
            )
            simulation.watch(name, senders=senders, receivers=receivers)

    def warn_of_missing(self, groups: Mapping[NodeId, str | None]) -> None:
        """After a run with newcomers, in which these were all nodes and their groups."""
        for name in (name for name, share in self._shares().items() if share and name not in groups.values()):
            warn(
                f"groups.{name}: a share of {self.by_name[name].share:g} of {len(groups)} nodes has drawn none of them"
            )
        named = [each for group in self.by_name.values() for each in group.ids or ()]
        named += [each for ends in self._watches.values() for listed in ends.values() for each in listed or ()]
        if missing := sorted(set(named) - set(map(str, groups)) - self.by_name.keys()):
            warn(f"a group or watch names {', '.join(map(repr, missing[:5]))}, but no such vehicle has appeared")

    def names_of(self, nodes: list[Node]) -> dict[NodeId, str | None]:
        """The group of each node, as `install` left them; nothing if there are no groups."""
        names: dict[object, str] = {group.outfit.equipment: name for name, group in self.by_name.items()}
        return {node.id: names.get(node.equipment) for node in nodes} if names else {}

    def _drawn_members(self, vehicles: Nodes, seed: int) -> dict[str, Nodes]:
        """Where the vehicles are not known beforehand, a share is each one's chance."""
        members = {name: Nodes(is_open=True) for name in self.by_name}
        named = {each: name for name, group in self.by_name.items() for each in group.ids or ()}
        bounds = dict(zip(self._shares(), itertools.accumulate(self._shares().values()), strict=True))
        bounds |= {name: 1.0 for name, group in self.by_name.items() if group.share == REST}

        def assign(node: Node) -> None:
            draw = stream_key(seed, "group", node.id) / 2**32
            if name := named.get(str(node.id)) or next((name for name, bound in bounds.items() if draw < bound), None):
                welcome(members[name], [node])

        vehicles.each(assign)
        return members

    def _dealt_members(self, vehicles: Nodes, seed: int) -> dict[str, Nodes]:
        """Each group ranks the vehicles once for a seed and takes the first, so a larger share keeps a smaller's."""
        free, members = {str(node.id): node for node in vehicles}, {}
        for name, group in self.by_name.items():
            for unknown in (each for each in group.ids or () if each not in free):
                examples = ", ".join(repr(node.id) for node in vehicles[:3])
                raise SettingError(
                    f"groups.{name}: no vehicle has the id {unknown!r}; the {len(vehicles)} ids start with {examples}"
                )
            members[name] = [free.pop(each) for each in group.ids or ()]
        shared, total = len(free), 0.0
        for name, share in self._shares().items():
            total += share
            # The running total is rounded, so that shares which add up to 1 leave nobody out.
            count = math.floor(total * shared + 0.5 + _ROUNDING) - (shared - len(free))
            ranked = sorted(free, key=lambda node: stream_key(seed, f"group {name}", node, size_bytes=8))
            members[name] = [free.pop(each) for each in ranked[:count]]
            if share and not count:
                warn(f"groups.{name}: a share of {share:g} of {shared} vehicles is none of them")
        members |= {name: list(free.values()) for name, group in self.by_name.items() if group.share == REST}
        return {name: Nodes(nodes) for name, nodes in members.items()}

    def _shares(self) -> dict[str, float]:
        return {name: group.share for name, group in self.by_name.items() if isinstance(group.share, float)}

    def _check_members(self) -> None:
        if (total := math.fsum(self._shares().values())) > 1 + _ROUNDING:
            raise SettingError(f"the shares of {', '.join(self._shares())} add up to {total:g}; the most is 1")
        if len(rest := [name for name, group in self.by_name.items() if group.share == REST]) > 1:
            raise SettingError(f'groups.{rest[1]}: share = "{REST}" is taken by the group {rest[0]}')
        owners: dict[str, str] = {}
        for name, group in self.by_name.items():
            for each in group.ids or ():
                if each in owners:
                    raise SettingError(f"groups.{name}: ids = ...: {each} is in the group {owners[each]} already")
                owners[each] = name

    def _check_names(self, values: Mapping[str, Any]) -> None:
        """Each starts the names of columns, such as `trucks.aoi_ms`."""
        flows = [flow for group in self.by_name.values() for flow in group.outfit.equipment.apps]
        taken = dict.fromkeys([BSM_FLOW, MAC_FLOW, *named_values("flows", values), *flows], "a flow")
        for table, names in (("groups", self.by_name), ("watch", self._watches)):
            for name in names:
                if not re.fullmatch(r"[^\W\d][\w-]*", name) or is_none(name):
                    raise SettingError(f"{table}.{name}: a name starts with a letter, and has letters, digits, _ and -")
                if name in taken:
                    raise SettingError(f"{table}.{name}: {taken[name]} has this name; choose another")
                taken[name] = "a group"


def _those_named(vehicles: Nodes, name: str) -> Nodes:
    found = Nodes(is_open=True)
    vehicles.each(lambda node: welcome(found, [node] if str(node.id) == name else ()))
    return found


@contextlib.contextmanager
def _within(table: str, name: str) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{table}.{name}: {error}") from None


def _share(given: Any) -> float | str | None:
    if is_none(given):
        return None
    if isinstance(given, str) and given.strip().lower() == REST:
        return REST
    with contextlib.suppress(SettingError):
        if 0 <= (share := float(convert("share", given, float))) <= 1:
            return share
    raise SettingError(f'share = {given!r}: must be a number from 0 to 1, or "{REST}"')


def _names(key: str, given: Any) -> list[str] | None:
    """Of nodes or groups: one, or a list. An id stays as it is typed, so "007" and "1.10" are no numbers."""
    if is_none(given):
        return None
    if isinstance(given, str) and given.startswith("[") and given.endswith("]"):
        return split_items(given[1:-1])
    listed = specs.plain(list(given) if isinstance(given, range) else given)
    return [
        each if isinstance(each, str) else str(convert(key, each, int))
        for each in (listed if isinstance(listed, list) else [listed])
    ]
