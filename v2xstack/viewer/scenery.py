"""What the map needs besides the vehicles' motion."""

import collections

import numpy as np

from v2xstack.core.events import Record
from v2xstack.viewer.excerpt import Excerpt


def scenery(excerpt: Excerpt) -> Record:
    scene = {name: excerpt.scene[name] for name in ("ring_m", "distances_wrap", "shapes")}
    units = set(map(str, excerpt.scene["roadside_units"]))
    scene["roadside_units"] = [node for node, name in enumerate(excerpt.ids) if name in units]
    return {"scene": scene, "bounds_m": _bounds_m(excerpt), **_groups(excerpt, units)}


def _groups(excerpt: Excerpt, units: set[str]) -> Record:
    """Nodes that are in several groups form one of their own."""
    members = {
        name: {str(node) for side in sides.values() for node in side or ()}
        for name, sides in excerpt.scene["groups"].items()
    }
    unmeasured = {excerpt.ids[each["node"]] for each in excerpt.events_named("node_joined") if not each["measured"]}
    groups = [*members.items(), ("roadside unit", units), ("not measured", unmeasured)]
    labels = [" + ".join(name for name, ids in groups if node in ids) for node in excerpt.ids]
    by_size = collections.Counter(filter(None, labels)).most_common()
    index_of = {label: index for index, (label, _) in enumerate(by_size)}
    return {"groups": list(index_of), "group_of": [index_of.get(label) for label in labels]}


def _bounds_m(excerpt: Excerpt) -> list[float]:
    """Left, bottom, right and top of the shapes and of every way driven."""
    points, next_s = [], dict[int, float]()
    for event in reversed(excerpt.events_named("node_moved", "node_left")):
        if event["event"] == "node_moved":
            for span_s in (0, next_s.get(event["node"], excerpt.to_s) - event["time_s"]):
                points.append((event["x_m"] + span_s * event["vx_mps"], event["y_m"] + span_s * event["vy_mps"]))
        next_s[event["node"]] = event["time_s"]
    for shape in excerpt.scene["shapes"]:
        half_m = shape["width_m"] / 2
        points += [(x_m + side_m, y_m + side_m) for x_m, y_m in shape["points_m"] for side_m in (-half_m, half_m)]
    corners = np.array(points or [(0, 0)], float)
    (left, bottom), (right, top) = corners.min(axis=0).tolist(), corners.max(axis=0).tolist()
    return [0, bottom, ring_m, top] if (ring_m := excerpt.scene["ring_m"]) else [left, bottom, right, top]
