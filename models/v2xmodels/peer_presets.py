"""The scenes and departures of other people's studies, as changes to the preset `paper`. See docs/validation.md."""

from typing import Any

NS3: dict[str, Any] = {
    "description": "NIST's ns-3 with NR sidelink, on standing vehicles, with its departures from the standard.",
    "duration_s": 22,
    "warmup_s": 2,
    "mobility": "standing-row",
    "channel": {"model": "log-distance", "shadowing_db": 0},
    "error_model": {"model": "logistic", "sinr_50_db": 4.15, "sinr_10_db": 4.45},  # for its steps at 4 and 4.5 dB
    "selector": {"model": "nr-mode2", "periods_ms": (100,), "reevaluation": False},
    "phy": {
        "subchannel_prbs": 20,
        "packet_subchannels": 1,
        "antenna_gain_dbi": 0,
        "noise_figure_db": 8.975,  # 9 dB over its -174 dBm/Hz
        "sci_sinr_db": -0.54,
        "in_band_emission": False,
    },
    "mac": {
        "threshold_dbm": -122,
        "aligned_starts": False,
        "sensing_window_ms": 100,
        "t1_slots": 2,
        "counter": (5, 15),
        "announce_release": False,
    },
    "metrics": {"bin_m": 50},
    "medium": {"exact": True},
}

MOREV2X: dict[str, Any] = {
    "description": "MoReV2X as run by Rolich et al. (2026): 140 veh/km on 5 km, with geometric persistence.",
    "duration_s": 8,
    "warmup_s": 3,
    "mobility": {"density_per_km": 140, "length_m": 5000, "speed_sigma_mps": 0},
    "channel": {"model": "tr37885-highway", "redraw_state": True},
    "error_model": {"model": "logistic", "sinr_50_db": 9.5, "sinr_10_db": 10.2},  # fitted to their loss on noise alone
    "selector": {"model": "nr-mode2", "periods_ms": (100,), "reevaluation": False},
    "app": {"size_bytes": 299, "delay_budget_ms": 99},
    "phy": {
        "mcs": 13,
        "packet_subchannels": 1,
        "antenna_gain_dbi": 0,
        "sci_sinr_db": -12.6,  # where MoReV2X's PSCCH curve loses half
        "in_band_emission": False,
    },
    "mac": {"threshold_dbm": -120.27, "sensing_window_ms": 100, "t1_slots": 2, "counter": 1, "keep_probability": 0.8},
    "metrics": {"range_m": 250, "bin_m": 50},
}

COLLISION_CHANNEL: dict[str, Any] = {
    "description": "The model of Rolich et al. (2024): 195 nodes share 200 resources, and any overlap loses all.",
    "duration_s": 60,
    "warmup_s": 10,
    "mobility": {"model": "standing-row", "vehicles": 195, "length_m": 200},
    # All arrive equally strong, so none is captured.
    "channel": {"model": "log-distance", "exponent": 0, "loss_at_1m_db": 80, "shadowing_db": 0},
    "error_model": {"sinr_db": 10},
    # With one resource in a slot, half duplex loses nothing that a collision has not.
    "phy": {"spacing_khz": 30, "subchannels": 1, "packet_subchannels": 1},
    # All nodes generate, and select, at the start of a period.
    "mac": {"min_free_share": 0, "listen_ms": 0, "stagger_ms": 0},
}

REPETITIONS: dict[str, Any] = {
    "description": "Brady and Roy's modified 5G-LENA: blind transmissions with soft combining, on a short, dense road.",
    "duration_s": 8,
    "warmup_s": 3,
    "mobility": {"model": "fixed-positions", "x_m": [10 * (i // 2) for i in range(300)], "y_m": [0, 4] * 150},
    "channel": {
        "model": "log-distance",
        "exponent": 2,
        "loss_at_1m_db": 47.8,
        "shadowing_db": 0,
        "fading": "lognormal",
    },
    "error_model": {"model": "logistic", "sinr_50_db": 9.2, "sinr_10_db": 9.7},
    "selector": {"model": "nr-mode2", "periods_ms": (100,), "reevaluation": False},
    "app": {"size_bytes": 200, "delay_budget_ms": 33},
    "phy": {
        "bandwidth_mhz": 40,
        "subchannel_prbs": 50,
        "packet_subchannels": 1,
        "mcs": 14,
        "power_dbm": 15,
        "antenna_gain_dbi": 0,
        "noise_figure_db": 0,
        "sensitivity_dbm": -70.9,
        "sci_sinr_db": -15,  # the lowest, since SCIs that they did not decode exclude too
        "in_band_emission": False,
        "combining": "incremental",
    },
    "mac": {
        "threshold_dbm": -110,
        "sensing_window_ms": 100,
        "t1_slots": 2,
        "transmissions": 2,
        "announce_release": False,
    },
    "metrics": {"range_m": 200, "max_distance_m": 225, "bin_m": 5},
}
