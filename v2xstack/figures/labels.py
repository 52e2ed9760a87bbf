"""What the quantities are called on an axis, and at the head of a column."""

LABELS = {
    "aoi_ms": "Age of information (ms)",
    "peak_aoi_ms": "Peak age of information (ms)",
    "tracking_error_m": "Tracking error (m)",
    "pdr": "Packet delivery ratio",
    "mean_rri_ms": "Mean RRI (ms)",
    "cbr": "Channel busy ratio",
    "latency_ms": "Latency (ms)",
    "inter_reception_ms": "Inter-reception time (ms)",
    "pdr90_range_m": "Range at a PDR of 0.9 (m)",
    "energy_mj": "Energy (mJ)",
    "transmissions_per_packet": "Transmissions per packet",
    "goodput_kbps": "Goodput of a link (kbit/s)",
    "ecdf": "ECDF",
    "ccdf": "CCDF",
    "density_per_km": "Density (veh/km)",
    "time_s": "Time (s)",
    "distance_m": "Distance (m)",
    "rri_ms": "RRI (ms)",
    "share": "Share of vehicle time",
}
HEADINGS = {
    "aoi_ms": "AoI (ms)",
    "peak_aoi_ms": "Peak AoI (ms)",
    "tracking_error_m": "Error (m)",
    "pdr": "PDR",
    "mean_rri_ms": "RRI (ms)",
    "cbr": "CBR",
    "inter_reception_ms": "IRT (ms)",
    "pdr90_range_m": "Range (m)",
    "rri": "Policy",
}
