"""One name for each number of a run, whether it belongs to the BSMs, a flow, a watch or the user."""

from v2xstack.metrics.measures import Row, scalars

# What a flow or a watch has in common with its run.
_OF_THE_RUN = ("format_version", "flow_name", "seed", "compiled", "duration_s", "warmup_s", "vehicles")


def parts(run: Row) -> dict[str, Row]:
    """The flows and watches in a `Result.to_dict`, as `FLOW`, `WATCH` and `WATCH.FLOW`."""
    found: dict[str, Row] = dict(run.get("other_flows", {}))
    for name, watch in run.get("watched", {}).items():
        found |= {name: watch} | {f"{name}.{flow}": part for flow, part in parts(watch).items()}
    return found


def named_scalars(run: Row) -> Row:
    """Its own metrics, the recorded ones, and those of its `parts` as `PART.metric`."""
    named: Row = scalars(run) | run.get("recorded", {})
    for name, part in parts(run).items():
        named |= {f"{name}.{metric}": value for metric, value in scalars(part).items() if metric not in _OF_THE_RUN}
    return named


def part_of(run: Row, name: str) -> tuple[Row | None, str]:
    """The part of a run that a name is about, if it has that part, and the rest of the name."""
    part, _, metric = name.rpartition(".")
    return parts(run).get(part) if part else run, metric
