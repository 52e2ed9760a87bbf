"""The words that explanations share."""

from collections.abc import Iterable

from v2xstack.core.events import Record
from v2xstack.radio.packet import BSM_FLOW

TRIGGERS = {
    "first_packet": "it had its first packet to send",
    "counter_ended": "its reselection counter had run out",
    "packet_too_large": "a packet was too large for its reservation",
    "idle": "it had not used its reservation for a second",
    "unused_periods": "it had left too many periods unused",
    "delay_budget": "its reservation would have missed a packet's delay budget",
    "no_reservation": "it had no reservation",
    "dynamic": "it selects a resource for every packet",
    "own_resource": "no reservation could carry it in time",
}
DROPS = {
    "replaced": "its queue keeps only the newest packet, and a newer one came",
    "queue_full": "its queue was full",
    "delay_budget": "it could not send within the delay budget",
    "cr_limit": "it had used all that its CR limit allows",
    "no_resource": "its selector found no resource",
    "slot_taken": "its MAC chose a slot in which the radio had another packet to send",
    "left": "it left the road first",
    "switched_off": "it was switched off first",
    "mac_replaced": "its MAC was replaced first",
}
ANSWERS = {
    "ack": "heard every ACK",
    "nack": "heard a NACK",
    "silence": "heard no answer, or not all",
    "deaf": "was sending feedback itself, and heard nothing",
}


def time(record: Record) -> str:
    return f"t = {seconds(record['time_s'])} s"


def seconds(time_s: float) -> str:
    """In whole milliseconds, unless slots are shorter."""
    text = f"{time_s:.6f}"
    return text[:-3] + text[-3:].rstrip("0")


def subchannels(record: Record) -> str:
    first, last = record["subchannel"], record["subchannel"] + record["width"] - 1
    return f"subchannel {first}" if first == last else f"subchannels {first} to {last}"


def of_flow(flow: str) -> str:
    """BSMs go without saying."""
    return "" if flow == BSM_FLOW else f" of the flow {flow}"


def listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(names))


def departure(left: Record) -> str:
    return "was switched off" if left.get("cause") == "switched_off" else "left the road"


def why_dropped(drop: Record) -> str:
    return DROPS.get(drop["cause"], "its MAC gave that cause")


def drops(count: int, last: Record) -> str:
    """For packets of one flow and one cause."""
    return (
        f"Vehicle {last['node']} dropped {count} packet(s){of_flow(last.get('flow', BSM_FLOW))} unsent "
        f"({last['cause']}), {'the last ' if count > 1 else ''}at {time(last)}: {why_dropped(last)}."
    )


def own_resource(selection: Record) -> str:
    return (
        f"At {time(selection)} a packet{of_flow(selection.get('flow', BSM_FLOW))} of vehicle {selection['node']} took "
        f"a resource of its own, slot {selection['slot']}, {subchannels(selection)}, because "
        f"{TRIGGERS.get(selection['trigger'], selection['trigger'])}."
    )


def feedback(record: Record) -> str:
    if not record["is_success"]:
        sequel = "so the packet is not confirmed" + ", and has no copy left" * (record["copy"] + 1 == record["copies"])
    else:
        sequel = "which it took for success" + (
            f", and cancelled {record['cancelled']} more" if record["cancelled"] else ""
        )
    return (
        f"At {time(record)}, for copy {record['copy'] + 1} of {record['copies']} of a packet"
        f"{of_flow(record.get('flow', BSM_FLOW))} in slot {record['slot']}, vehicle {record['node']} "
        f"{ANSWERS.get(record['answer'], record['answer'])}, {sequel}."
    )
