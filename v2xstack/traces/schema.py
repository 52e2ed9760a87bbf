"""The fields of each event, in their order, and the type of each field."""

COMMON = ("event", "time_s", "node", "layer")
FIELDS = {
    event: tuple(names.split())
    for event, names in {
        "node_joined": "x_m y_m mac receiver measured",
        "node_left": "cause",
        "node_moved": "x_m y_m vx_mps vy_mps",
        "rri_decided": "policy trigger rri_ms asked_rri_ms previous_rri_ms previous_threshold_dbm power_dbm mcs "
        "shared_bytes reason neighbours local_aoi_ms cbr",
        "resource_selected": "selector flow trigger slot subchannel width copies rri_ms counter candidates resources "
        "threshold_dbm threshold_steps window_slot window_slots starts stride candidate_mask",
        "resource_kept": "rri_ms counter",
        "resource_replaced": "flow cause old_slot old_subchannel slot subchannel",
        "candidates_narrowed": "flow candidates removed preferred",
        "conflict_indicated": "slot subchannel",
        "packet_generated": "flow packet count size_bytes",
        "packet_dropped": "flow packet cause receivers on_reception",
        "packet_sent": "slot packet copy copies subchannel width flow size_bytes power_dbm mcs rri_ms generated_s "
        "receivers received lost_interference reserves",
        "feedback": "flow packet copy copies slot mode answer is_success cancelled",
        "link": "sender flow slot packet copy copies subchannel generated_s outcome already_delivered sci_decoded "
        "overruled while_sending in_range distance_m power_dbm sinr_db interferer interferer_dbm interferer_overlaps",
        "range_entered": "sender flow since_s",
        "range_left": "sender flow",
    }.items()
}
IDS = ("node", "sender", "interferer")
_NAMES_BY_TYPE = {
    str: "event layer mac receiver cause policy trigger reason selector flow candidate_mask outcome mode answer",
    bool: "measured on_reception already_delivered sci_decoded overruled while_sending in_range interferer_overlaps "
    "reserves is_success",
    float: "time_s x_m y_m vx_mps vy_mps previous_threshold_dbm power_dbm local_aoi_ms cbr threshold_dbm generated_s "
    "distance_m sinr_db interferer_dbm since_s",
}
# Of every field but the ids, which are whole numbers or text.
TYPES: dict[str, type] = {name: int for names in FIELDS.values() for name in names if name not in IDS}
TYPES |= {name: kind for kind, names in _NAMES_BY_TYPE.items() for name in names.split()}
