"""The rivals that are more than a policy, with their best published settings."""

from typing import Any

# Rolich et al., VNC 2025 and VTC 2026: on their highway, 20 ms without persistence had the least age of all.
# Our reading: a packet may wait for up to 20 ms.
DYNAMIC: dict[str, Any] = {
    "description": "Dynamic scheduling every 20 ms: a selection for each BSM, and no reservation.",
    "rri": "fixed:20",
    "mac": {"scheduling": "dynamic"},
}

J3161: dict[str, Any] = {
    "description": "SAE J3161/1: paced BSMs on a reservation of 100 ms, with one-shot transmissions.",
    "rri": "fixed:100",
    "app": "paced",
    "mac": {"model": "one-shots", "keep_probability": 0.8},
}

TWO_HOP: dict[str, Any] = {
    "description": "NR Mode 2 at 100 ms, whose BSMs pass on the reservations that they have decoded.",
    "rri": "fixed:100",
    "selector": "two-hop",
    "mac": "two-hop",
}
