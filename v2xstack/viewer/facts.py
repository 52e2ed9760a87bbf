"""What the page knows at once: names, what was recorded, and what was left out."""

from v2xstack.core.events import EVENTS, LEVELS, Record
from v2xstack.core.terminal import shell_command
from v2xstack.medium.settings import GRACE_MS
from v2xstack.viewer.excerpt import FLAGS, OUTCOMES, Excerpt, is_loss
from v2xstack.viewer.scenery import scenery
from v2xstack.viewer.tables import pool_bitmap

_MOST_NAMED = 8
_NEWER_EVENTS = {"node_moved", "candidates_narrowed", "conflict_indicated", "feedback"}


def facts(excerpt: Excerpt) -> Record:
    header, flags = excerpt.header, excerpt.links["flags"]
    file = f"./{excerpt.name}" if excerpt.name.startswith("-") else excerpt.name
    return {
        **{name: getattr(excerpt, name) for name in ("name", "ids", "flows", "from_s", "to_s", "slot_us")},
        **scenery(excerpt),
        "summary": _summary(excerpt),
        "notes": notes(excerpt),
        "shell": {"file": shell_command(file), "ids": _quoted(excerpt.ids), "flows": _quoted(excerpt.flows)},
        "subchannels": header["subchannels"],
        "pool_bitmap": pool_bitmap(excerpt),
        "warmup_s": (excerpt.end or header["settings"]).get("warmup_s"),
        "starts_late": excerpt.from_s > header["recorded_from_s"],
        "ends_early": excerpt.to_s < excerpt.trace_to_s,
        "recorded_events": header["recorded_events"],
        "is_filtered_by_event": _is_filtered_by_event(header["recorded_events"]),
        "recorded_nodes": _indices(excerpt, header["recorded_nodes"]),
        "link_nodes": _indices(excerpt, excerpt.chosen_nodes),
        "knows_reservations": excerpt.knows_reservations and pool_bitmap(excerpt) is not None,
        "has_refusals": bool(is_loss(flags[flags & FLAGS["overruled"] > 0]).any()),
        "rri_values_ms": sorted({event["rri_ms"] for event in excerpt.events_named("rri_decided")}),
        "joins_and_leaves": excerpt.events_named("node_joined", "node_left"),
        "levels": {event: level for event, (level, _) in EVENTS.items()},
        "grace_s": GRACE_MS / 1000,
        "outcomes": OUTCOMES,
        "flag_bits": FLAGS,
    }


def notes(excerpt: Excerpt) -> list[str]:
    """Each way in which the page shows less than the whole run."""
    header, found = excerpt.header, []
    window, whole = _span(excerpt.from_s, excerpt.to_s), _span(header["recorded_from_s"], excerpt.trace_to_s)
    if excerpt.is_shortened:
        found.append(
            f"The page is full with {window}, and the trace has {whole}. "
            "Choose another part with --start, --end or --node, or raise --max-mb."
        )
    elif window != whole:
        found.append(f"The page has {window}, and the trace has {whole}.")
    if excerpt.chosen_nodes is not None:
        found.append(f"The page has only the links to and from {_named(excerpt.chosen_nodes)}.")
    if header["recorded_nodes"] is not None:
        found.append(f"The trace was recorded only for {_named(header['recorded_nodes'])} (--trace-node).")
    if header["recorded_from_s"] or header["recorded_to_s"] is not None:
        found.append(f"The trace was recorded only for {whole}.")
    if excerpt.end is None:
        found.append(f"The trace was cut off, so events at its end, t = {excerpt.trace_to_s:g} s, may be missing.")
    return found


def _span(from_s: float, to_s: float) -> str:
    return f"t = {from_s:.10g} to {to_s:.10g} s"


def _named(ids: list[str]) -> str:
    more = f" and {len(ids) - _MOST_NAMED} more" if len(ids) > _MOST_NAMED else ""
    return f"vehicle(s) {', '.join(ids[:_MOST_NAMED])}{more}"


def _summary(excerpt: Excerpt) -> str:
    """The models that decided, whatever the settings were at the start."""
    models = [
        ", ".join(sorted({event[field] for event in excerpt.events_named(name)}))
        for name, field in (("rri_decided", "policy"), ("resource_selected", "selector"))
    ]
    seed = excerpt.header["settings"].get("seed")
    return " · ".join(filter(None, [*models, "" if seed is None else f"seed {seed}"]))


def _is_filtered_by_event(recorded: list[str]) -> bool:
    """Whether they are no whole level. Old traces lack some."""
    levels = [{name for name, (level, _) in EVENTS.items() if level in LEVELS[: depth + 1]} for depth in range(3)]
    return set(recorded) - _NEWER_EVENTS not in [level - _NEWER_EVENTS for level in levels]


def _indices(excerpt: Excerpt, ids: list[str] | None) -> list[int] | None:
    return None if ids is None else [excerpt.ids.index(name) for name in ids if name in excerpt.ids]


def _quoted(words: list[str]) -> list[str]:
    return [shell_command(word) for word in words]
