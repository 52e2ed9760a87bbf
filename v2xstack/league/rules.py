"""The scenes, the seeds and the field. A change to the scenes or seeds is a new `VERSION`."""

from typing import Any, Literal, NamedTuple

VERSION = 1
BSM_BYTES = 190
JUDGED_S = 2  # conduct and airtime are of the end of a run, since an event for each packet is slow
BYSTANDER = "fixed:100"
Role = Literal["entered", "paper", "rival", "ours", "yardstick"]


class Scene(NamedTuple):
    description: str
    settings: dict[str, Any]
    is_mixed: bool = False  # every other vehicle stays on `BYSTANDER`


class Rules(NamedTuple):
    mode: str
    duration_s: float
    warmup_s: float
    trials: int
    scenes: dict[str, Scene]
    field: dict[str, Role]  # the SPECs that every league has
    common_rris_ms: tuple[int, ...] = (20, 30, 40, 50, 70, 100, 200)
    reuse_ranges: tuple[float, ...] = (2.0, 2.5, 3.0)  # the central schedule's reuse distance, in ranges
    first_seed: int = 100  # those below are for development


_SCENES = {
    "light": Scene("The paper's highway at 20 veh/km", {"mobility.density_per_km": 20}),
    "medium": Scene("The same at 80 veh/km", {"mobility.density_per_km": 80}),
    "heavy": Scene("The same at 160 veh/km", {"mobility.density_per_km": 160}),
    "jam": Scene(
        "80 veh/km at 35 m/s on a highway that is closed from the start, so queues grow",
        {"mobility": "jam:density_per_km=80,speed_mps=35,closed_s=0,opened_s=1000"},
    ),
    "urban": Scene(
        "The urban grid of 2 by 2 blocks at 60 veh/km, with TR 37.885's channel and a range of 150 m",
        {"mobility": "urban-grid:blocks_x=2,blocks_y=2", "channel": "tr37885-urban", "metrics.range_m": 150},
    ),
    "3gpp": Scene("The preset 3gpp, whose selector is nr-mode2", {"preset": "3gpp"}),
    "mixed": Scene(
        f"The paper's highway at 120 veh/km, with every other vehicle on {BYSTANDER}",
        {"mobility.density_per_km": 120},
        is_mixed=True,
    ),
}
_ROLES: dict[Role, tuple[str, ...]] = {
    "paper": ("fixed:20", "fixed:50", BYSTANDER, "ch-rri", "aoi-rri"),
    "rival": ("idle-share", "geometric", "dynamic", "etsi-dcc", "cr-limit", "j3161", "two-hop"),
    "ours": ("fresh-rri", "fresh", "fresh-standard", "fresher"),
}
FULL = Rules("full", 20, 15, 5, _SCENES, {spec: role for role, specs in _ROLES.items() for spec in specs})
QUICK = FULL._replace(mode="quick", duration_s=12, warmup_s=9, trials=3)
