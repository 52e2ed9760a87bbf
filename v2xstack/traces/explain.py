"""Why a vehicle had its RRI and resource, and what became of its packets, in plain sentences."""

from collections.abc import Callable

from v2xstack.core.errors import SettingError
from v2xstack.core.events import NodeId, Record
from v2xstack.radio.packet import BSM_FLOW
from v2xstack.traces import words
from v2xstack.traces.biography import Biography, biographies
from v2xstack.traces.recording import Recording, flow_of
from v2xstack.traces.words import TRIGGERS, of_flow, subchannels, time

_REPLACEMENTS = {
    "reevaluation": "re-evaluation found its resource taken",
    "preemption": "a reservation of higher priority pre-empted it",
    "conflict": "it left the resource that was in conflict",
}


def explain_node(trace: Recording, node: NodeId, at_s: float | None, flow: str | None) -> list[str]:
    """The decision in force at `at_s`, or the last one; and its packets until then, of one flow or of all."""
    trace.require("rri_decided", "explaining an RRI")
    life = biographies(trace, [node], at_s, flow)[str(node)]
    check_time(trace, at_s)
    when = "in this trace" if at_s is None else f"up to t = {at_s:g} s"
    if not life.last and not life.alone:
        raise SettingError(f"{trace.path} has no event of vehicle {node} {when}")
    return _reservation(life, when) + _packets(life, when, flow) + _receiver(life, when) + _presence(life)


def _reservation(life: Biography, when: str) -> list[str]:
    last, is_after = life.last, life.is_after
    if "rri_decided" in last and not (life.own_mac and is_after("node_joined", "rri_decided")):
        sentences = _decision(last["rri_decided"])
    elif life.own_mac:
        return [f"Vehicle {life.node} joined with the MAC {life.own_mac}, which made no RRI decision {when}."]
    else:
        why = "it was listening, or decided before the trace starts"
        sentences = [f"Vehicle {life.node} made no RRI decision {when}: {why}."]
    if "resource_selected" in last:
        if last.get("candidates_narrowed", {}).get("time_s") == last["resource_selected"]["time_s"]:
            sentences += _narrowing(last["candidates_narrowed"])
        sentences += _selection(last["resource_selected"])
    for event in ("conflict_indicated", "resource_replaced", "resource_kept"):
        if is_after(event, "resource_selected"):
            sentences += DECISIONS[event](last[event])
    return sentences


def _packets(life: Biography, when: str, chosen: str | None) -> list[str]:
    sentences = []
    if life.own_mac or life.sent.keys() - {BSM_FLOW}:
        sentences += [f"It sent {count} packet(s) of the flow {flow} {when}." for flow, count in life.sent.items()]
    for flow, selection in life.last_alone.items():
        if chosen in (None, flow):
            sentences.append(words.own_resource(selection))
            if (earlier := life.alone[flow] - 1) > 0:
                sentences.append(f"So did {earlier} earlier packet(s){of_flow(flow)}.")
    if concluded := life.successes + life.failures:
        sentences.append(f"By their feedback, {life.successes} of {concluded} packet(s) succeeded {when}.")
    if "feedback" in life.last:
        sentences.append(words.feedback(life.last["feedback"]))
    if life.warnings:
        sentences.append(f"It was warned of {life.warnings} conflict(s) {when}.")
    return sentences + life.drops.sentences()


def _receiver(life: Biography, when: str) -> list[str]:
    deeds = {
        "decoded {} packet(s) while it was sending (full duplex)": life.heard_while_sending,
        "decoded {} packet(s) that the plain rule would have lost": life.rescued,
        "refused {} packet(s) that the plain rule would have decoded": life.refused,
    }
    joined = [f"It joined with the receiver {life.own_receiver}."] if life.own_receiver else []
    return joined + [f"Its receiver {deed.format(count)} {when}." for deed, count in deeds.items() if count]


def _presence(life: Biography) -> list[str]:
    sentences = [] if life.is_measured else ["It is not measured: like a jammer, it interferes but is in no metric."]
    if left := life.last.get("node_left"):
        back = "" if life.is_away else f", and joined again as a newcomer at {time(life.last['node_joined'])}"
        sentences.append(f"It {words.departure(left)} at {time(left)}{back}.")
    return sentences


def check_time(trace: Recording, at_s: float | None) -> None:
    """Call it after reading up to `at_s`."""
    if at_s is not None and not 0 <= at_s <= trace.last_time_s:
        raise SettingError(f"t = {at_s:g} s is outside {trace.path}, which was read up to {trace.last_time_s:g} s")


def _decision(record: Record) -> list[str]:
    before = "" if record["previous_rri_ms"] is None else f" (it had been {record['previous_rri_ms']} ms)"
    reason = f": {record['reason']}" if record["reason"] else ""
    sentences = [
        f"At {time(record)} vehicle {record['node']} asked its policy {record['policy']}, because "
        f"{TRIGGERS.get(record['trigger'], record['trigger'])}.",
        f"The policy chose an RRI of {record['asked_rri_ms']} ms{before}{reason}.",
    ]
    if record["asked_rri_ms"] != record["rri_ms"]:
        sentences.append(f"The pool has no such period, so {record['rri_ms']} ms was used.")
    radio = [] if record.get("power_dbm") is None else [f"a power of {record['power_dbm']:g} dBm"]
    radio += [] if record.get("mcs") is None else [f"MCS {record['mcs']}"]
    radio += [f"{record['shared_bytes']} shared byte(s) in each BSM"] if record.get("shared_bytes") else []
    sentences += [f"It also chose {', '.join(radio)}."] if radio else []
    seen = [f"{record['neighbours']} neighbour(s)"]
    seen += [] if record["local_aoi_ms"] is None else [f"a local AoI of {record['local_aoi_ms']:.0f} ms"]
    seen += [] if record["cbr"] is None else [f"a channel that was {record['cbr']:.0%} busy"]
    sentences.append(f"It saw {', '.join(seen)}.")
    logged = [
        f"{key.removeprefix('policy_')} = {f'{value:.4g}' if isinstance(value, float) else value}"
        for key, value in record.items()
        if key.startswith("policy_")
    ]
    return sentences + ([f"The policy logged {', '.join(logged)}."] if logged else [])


def _selection(record: Record) -> list[str]:
    steps = record["threshold_steps"]
    raised = f", after raising it {steps} time(s) by 3 dB" if steps else ""
    use = f"every {record['rri_ms']} ms for {record['counter']} packets" if record["rri_ms"] else "for one packet"
    return [
        f"At {time(record)} the selector {record['selector']} left {record['candidates']} of "
        f"{record['resources']} resources, with the threshold at {record['threshold_dbm']:g} dBm{raised}.",
        f"From those it drew slot {record['slot']}, {subchannels(record)}, to be used {use}.",
    ]


def _replacement(moved: Record) -> list[str]:
    packet = "" if flow_of(moved) == BSM_FLOW else f" a packet{of_flow(flow_of(moved))}"
    cause = _REPLACEMENTS.get(moved["cause"], moved["cause"])
    return [
        f"At {time(moved)} {cause}, and it moved{packet} from slot {moved['old_slot']} "
        f"to slot {moved['slot']}, subchannel {moved['subchannel']}."
    ]


def _keeping(kept: Record) -> list[str]:
    return [f"At {time(kept)} it drew to keep that resource for {kept['counter']} more packets."]


def _narrowing(record: Record) -> list[str]:
    deeds = [
        f"{deed} {record[name]}"
        for name, deed in (("removed", "ruled out"), ("preferred", "preferred"))
        if record[name]
    ]
    return [f"At {time(record)} its MAC {' and '.join(deeds)} of the selector's {record['candidates']} candidates."]


def _warning(record: Record) -> list[str]:
    place = f"slot {record['slot']}, subchannel {record['subchannel']}"
    return [f"At {time(record)} a neighbour warned it of a conflict on its resource in {place}."]


# The sentences for each kind of decision.
DECISIONS: dict[str, Callable[[Record], list[str]]] = {
    "rri_decided": _decision,
    "resource_selected": _selection,
    "resource_replaced": _replacement,
    "resource_kept": _keeping,
    "candidates_narrowed": _narrowing,
    "conflict_indicated": _warning,
    "feedback": lambda record: [words.feedback(record)],
}
