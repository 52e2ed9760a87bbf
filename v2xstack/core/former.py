"""Stored runs of a policy whose name stands for another reading of the paper today."""

from collections.abc import Mapping
from typing import Any

# Stored settings list every parameter, so runs that lack these were made before they existed.
_FORMER_READINGS = {
    "ch-rri": {"restart": "true"},
    "aoi-rri": {"local_age": "time-average", "after_same": "resume"},
}


def former_readings(settings: Any) -> list[str]:
    """A note for each such policy in the settings of a scenario, or of a simulation's stacks."""
    if not isinstance(settings, Mapping):
        return []
    stacks = settings.get("stacks")
    owners = [settings, *(stacks if isinstance(stacks, list) else ())]
    policies = [each["rri"] for each in owners if isinstance(each, Mapping) and isinstance(each.get("rri"), Mapping)]
    return [
        f"rri: stored by an earlier release, whose {name} is today's {name}:{','.join(map('='.join, values.items()))}"
        for name, values in _FORMER_READINGS.items()
        if any(each.get("model") == name and values.keys() - each.keys() for each in policies)
    ]
