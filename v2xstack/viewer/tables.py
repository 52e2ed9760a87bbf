"""An excerpt as the tables that the page looks things up in. web/run.js reads them."""

from collections.abc import Iterator

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.events import Record
from v2xstack.radio.pool import Pool
from v2xstack.viewer.excerpt import FLAGS, LEVELS, Excerpt, is_loss, rows_of, senders_of, slots_of
from v2xstack.viewer.packing import Table

# Beyond so many links, only those that `explain` speaks of keep their power, SINR, distance and interferer.
_MOST_LINKS_WITH_LEVELS = 2_000_000
_MOTION = {"x_m": "x_mm", "y_m": "y_mm", "vx_mps": "vx_mmps", "vy_mps": "vy_mmps"}


def pool_bitmap(excerpt: Excerpt) -> str | None:
    """None if the header has settings of the user's own."""
    phy = excerpt.header["settings"].get("phy")
    return str(phy["pool_bitmap"]) if isinstance(phy, dict) and "pool_bitmap" in phy else None


def packet_table(excerpt: Excerpt) -> Table:
    """`reserves_in` counts the slots until the one that its SCI reserves, and is 0 for none."""
    table = dict(excerpt.packets)
    keys, reserves = table.pop("key"), table.pop("reserves")
    slots, reserves_in = slots_of(keys), np.zeros_like(keys)
    if bitmap := pool_bitmap(excerpt):
        pool, rows = Pool(bitmap, 1000 // excerpt.slot_us), np.flatnonzero(reserves)
        for row, slot, rri_ms in zip(rows, slots[rows].tolist(), table["rri_ms"][rows].tolist(), strict=True):
            reserves_in[row] = pool.physical(pool.logical(slot) + pool.logical_period(rri_ms)) - slot
    return {"node": senders_of(keys), "slot": slots, "reserves_in": reserves_in, **table}


def links_by_receiver(excerpt: Excerpt) -> Iterator[tuple[int, Table]]:
    """Each in the order of `packet`, a row of the packet table."""
    receivers = excerpt.links["node"]
    order = np.argsort(receivers.astype(np.min_scalar_type(len(excerpt.ids))), kind="stable")
    ends = np.cumsum(np.bincount(receivers, minlength=len(excerpt.ids)))
    for node, rows in enumerate(np.split(order, ends)[:-1]):
        links = rows_of(excerpt.links, rows)
        links = rows_of(links, np.argsort(links["key"]))
        del links["node"]
        yield node, links | {"packet": np.searchsorted(excerpt.packets["key"], links["key"])}


def link_table(excerpt: Excerpt, links: Table) -> Table:
    """Levels that are left out repeat those before them, which takes almost no room."""
    flags = links["flags"]
    has_levels = (is_loss(flags) & (flags & FLAGS["in_range"] > 0)) | (flags & FLAGS["overruled"] > 0)
    has_levels |= len(excerpt.links["node"]) <= _MOST_LINKS_WITH_LEVELS
    kept = np.maximum.accumulate(np.where(has_levels, np.arange(flags.size), 0))
    levels = {name: links[name][kept] for name in ("interferer", *LEVELS)}
    flags = np.where(has_levels, flags | FLAGS["has_levels"], flags & (0xFF ^ FLAGS["interferer_overlaps"]))
    return {"packet": links["packet"], "flags": flags, **levels}


def move_table(excerpt: Excerpt) -> Table:
    events, table = _by_node(excerpt, "node_moved")
    return table | {name: _whole(events, field, 1000) for field, name in _MOTION.items()}


def rri_table(excerpt: Excerpt) -> Table:
    events, table = _by_node(excerpt, "rri_decided")
    return table | {"rri_ms": _whole(events, "rri_ms")}


def _by_node(excerpt: Excerpt, name: str) -> tuple[list[Record], Table]:
    """Each row holds until the node's next."""
    events = sorted(excerpt.events_named(name, "node_left"), key=lambda event: event["node"])
    has_left = np.array([event["event"] == "node_left" for event in events], bool)
    return events, {"node": _whole(events, "node"), "time_us": _whole(events, "time_s", 1e6), "has_left": has_left}


def _whole(events: list[Record], field: str, steps: float = 1) -> Array:
    return np.array([round(event.get(field, 0) * steps) for event in events], np.int64)
