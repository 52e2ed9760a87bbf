"""Named settings. Each holds its changes to `PAPER`."""

from typing import Any

# Every model's defaults are the paper's, so naming the models is enough.
PAPER: dict[str, Any] = {
    "description": "The paper's highway, radio and SPS. The default.",
    "rri": "fixed",
    "selector": "energy-sps",
    "app": "periodic",
    "mobility": "highway",
    "channel": "winner-b1",
    "error_model": "threshold",
    "mac": "semi-persistent",
    "receiver": "half-duplex",
}

# The best set of `tools/study search`.
PAPER_FITTED: dict[str, Any] = {
    "description": "Fitted to the paper's claims, so no evidence for them: the open settings under which most hold.",
    "fitted": "the preset paper-fitted was chosen to make the paper's claims hold, so it is no evidence for them",
    "rri": {"model": "aoi-rri", "after_same": "resume"},
    "channel": {"model": "tr37885-highway", "decorrelate_by": "travel"},
    "error_model": {"sinr_db": 3},
    "phy": {"in_band_emission": False},
}

FRESH: dict[str, Any] = {
    "description": "fresh-rri with the selector lookahead and just-in-time BSMs: low age on ordinary reservations.",
    "rri": "fresh-rri",
    "selector": "lookahead",
    "app": {"generation": "just-in-time"},
}

FRESHER: dict[str, Any] = {
    "description": "The lowest age that we know of: the MAC echo, with just-in-time BSMs.",
    "mac": "echo",
    "app": {"generation": "just-in-time"},
}

FRESH_STANDARD: dict[str, Any] = {
    "description": "Low age for an unchanged standard UE: robust-rri, dynamic scheduling and a short delay budget.",
    "rri": "robust-rri",
    "selector": "nr-mode2",
    "mac": {"scheduling": "dynamic"},
    "app": {"delay_budget_ms": 10},
}

SCHEME_1: dict[str, Any] = {
    "description": "NR Mode 2 with Release 17's scheme 1: sets of preferred and non-preferred resources.",
    "selector": "nr-mode2",
    "mac": "scheme1",
}

SCHEME_2: dict[str, Any] = {
    "description": "NR Mode 2 with Release 17's scheme 2: conflict indications, on a PSFCH in every fourth slot.",
    "selector": "nr-mode2",
    "mac": "scheme2",
    "phy": {"psfch_period": 4, "mcs": 8},  # at MCS 7, the PSFCH would make a BSM take a third subchannel
}

THREE_GPP: dict[str, Any] = {
    "description": "The standard: TR 37.885's highway, NR Mode 2, the relaxed emission mask and a conformant receiver.",
    # Option A: six lanes at 140 km/h, and cars of 5 m with a mean gap of 2 s.
    "mobility": {"density_per_km": 72.5, "speed_mps": 38.89, "speed_sigma_mps": 0},
    "channel": "tr37885-highway",
    "selector": "nr-mode2",
    "app": {"delay_budget_ms": 100},
    "error_model": "conformance",
    "phy": {"emission_relaxation_db": (3, 6, 3, 3)},
}

WILAB: dict[str, Any] = {
    "description": "WiLabV2Xsim 6.2's NR Mode 2 on the paper's road, with its departures from the standard.",
    "duration_s": 8,
    "warmup_s": 3,
    "mobility": {"wrap_distances": False},
    "channel": {"shadowing_db": 0},
    "error_model": {"sinr_db": 6.433},
    "phy": {
        "emission_image_db": -25,
        "emission_carrier_db": -25,
        "emission_carrier_reference": "per-prb",
        "emission_floor_db": None,
    },
    "selector": {
        "model": "nr-mode2",
        "periods_ms": tuple(range(100, 1001, 100)),
        "rsrp": "total",
        "reevaluation": False,
        "sensing_delay_slots": 0,
    },
    "mac": {
        "threshold_dbm": -90,
        "threshold_reference": "per-re",
        "aligned_starts": True,
        "sensing_window_ms": 100,
        "t1_slots": 1,
        "listen_ms": 0,
    },
    "metrics": {"bin_m": 10},
}

MODE4_VEINS: dict[str, Any] = {
    "description": "LTE Mode 4 as simulated by Gonzalez-Martin et al. (2019): 10 Hz, 20 dBm, 4 subchannels.",
    "duration_s": 8,
    "warmup_s": 4,
    "mobility": {"density_per_km": 100, "length_m": 5000, "lanes_per_direction": 2},
    "channel": {
        "carrier_ghz": 5.91,
        "antenna_height_m": 2.5,  # an effective height of 1.5 m
        "free_space_floor": True,
        "decorrelate_by": "travel",
        "decorrelation_m": 0.01,  # their model's shadowing has no memory
    },
    "error_model": {"model": "logistic", "sinr_50_db": 5.3, "sinr_10_db": 8.7},  # QPSK 0.7 in 3GPP R1-160284
    "selector": {"model": "lte-mode4", "periods_ms": (50, 100)},
    "phy": {
        "subchannels": 4,
        "packet_subchannels": 1,
        "power_dbm": 20,
        "antenna_gain_dbi": 0,
        "noise_figure_db": 9.43,  # they count 200 kHz of noise in a PRB of 180
        "sensitivity_dbm": -90.5,
        "sci_sinr_db": -3.6,  # 48 bits on 216 resource elements, by the attenuated Shannon bound
        "in_band_emission": False,
    },
    "mac": {"threshold_dbm": -90.5, "threshold_reference": "total"},
    "metrics": {"bin_m": 12.5, "max_distance_m": 525},
}
