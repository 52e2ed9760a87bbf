"""Why one vehicle was not hearing another, in plain sentences."""

import collections
import statistics

from v2xstack.core.events import NodeId, Record
from v2xstack.radio.packet import BSM_FLOW
from v2xstack.traces import words
from v2xstack.traces.biography import Biography, Drops, biographies
from v2xstack.traces.explain import check_time
from v2xstack.traces.links import cause_of, link_events
from v2xstack.traces.recording import Recording
from v2xstack.traces.reservations import Reservations
from v2xstack.traces.silence import Silence, silences
from v2xstack.traces.words import of_flow, seconds

_MOST_INTERFERERS = 3


def explain_link(trace: Recording, node: NodeId, sender: NodeId, at_s: float | None, flow: str) -> list[str]:
    """The silence that includes `at_s`, or the longest one."""
    found = silences(trace, node, sender, flow)
    chosen = (each for each in found if at_s is None or each.start_s <= at_s <= each.end_s)
    silence = max(chosen, key=lambda each: each.end_s - each.start_s, default=None)
    check_time(trace, at_s)
    if silence is None:
        return _not_counted(trace, node, sender, at_s, flow)
    by_cause, by_rival, drops = collections.defaultdict(list), collections.defaultdict(list), Drops()
    for loss in silence.losses:
        by_cause[cause_of(loss)].append(loss)
    for loss in by_cause.get("interference", ()):
        by_rival[str(loss["interferer"])].append(loss)
    for drop in silence.drops:
        drops.add(drop)
    rivals = dict(sorted(by_rival.items(), key=lambda item: -len(item[1]))[:_MOST_INTERFERERS])
    # Each vehicle that had a part in the losses, with the losses that it had it in.
    involved = {str(sender): silence.losses, str(node): by_cause.get("half_duplex", [])} | rivals
    history = Reservations(trace, silence, involved, str(sender))
    receiver = history.nodes[str(node)]

    sentences = [_headline(silence, node, sender, flow, is_longest=at_s is None)]
    for each in (receiver, history.nodes[str(sender)]):
        if (joined := each.last.get("node_joined")) and 0 < joined["time_s"] == silence.start_s:
            sentences.append(f"Vehicle {each.node} had only just joined.")
    if silence.losses:
        distance_m = statistics.median(loss["distance_m"] for loss in silence.losses)
        sentences.append(f"It missed {len(silence.losses)} transmission(s), from about {distance_m:.0f} m away.")
    elif not silence.drops:
        sentences.append(f"Nothing was lost: the sender sent nothing{of_flow(flow)} in that time.")
    for cause, losses in by_cause.items():
        sentences.append(_cause(cause, losses, receiver))
        for rival, clashes in rivals.items() if cause == "interference" else ():
            sentences += _interferer(history.nodes[rival], clashes, history.flows_sent(rival, clashes))
    if "interference" in by_cause and receiver.own_receiver:
        sentences.append(f"Its receiver, {receiver.own_receiver}, did not save them.")
    sentences += _given_up(trace, silence, sender) + drops.sentences()
    if others := history.sent_meanwhile.keys() - {flow}:
        count = sum(history.sent_meanwhile[other] for other in others)
        sentences.append(f"Meanwhile vehicle {sender} sent {count} packet(s) of other flows: {words.listed(others)}.")
    return sentences + _rescue(silence.ended_by or {}, receiver) + history.sentences()


def _headline(silence: Silence, node: NodeId, sender: NodeId, flow: str, *, is_longest: bool) -> str:
    least = "at least " if silence.is_cut_short or silence.ended_by is None else ""
    began = "before the trace starts at " if silence.is_cut_short else ""
    return (
        f"{'Its longest silence: v' if is_longest else 'V'}ehicle {node} heard nothing{of_flow(flow)} from vehicle "
        f"{sender} for {least}{1000 * (silence.end_s - silence.start_s):.0f} ms, from {began}t = "
        f"{seconds(silence.start_s)} s until {_ending(silence.ended_by)} at {seconds(silence.end_s)} s."
    )


def _ending(record: Record | None) -> str:
    if record is None:
        return "the trace ends"
    if record["event"] == "node_left":
        return f"vehicle {record['node']} {words.departure(record)}"
    return "a packet got through" if record["event"] == "link" else "the pair went out of range"


def _typical(records: list[Record], field: str) -> str:
    return f"{statistics.median(record[field] for record in records):.1f}"


def _its_receiver(node: Biography) -> str:
    return f"its receiver {node.own_receiver}" if node.own_receiver else "its receiver"


def _cause(cause: str, losses: list[Record], node: Biography) -> str:
    these = f"{len(losses)}, from t = {seconds(losses[0]['time_s'])} to {seconds(losses[-1]['time_s'])} s,"
    if cause == "half_duplex":
        return f"{these} came while vehicle {node.node} was sending in the same slot (half duplex)."
    power = f"arriving at about {_typical(losses, 'power_dbm')} dBm with an SINR of {_typical(losses, 'sinr_db')} dB"
    if cause == "too_weak":
        return f"{these} were too weak to decode even without interference, {power}."
    if cause == "refused":
        return f"{these} were refused by {_its_receiver(node)}, though the plain rule would have decoded them, {power}."
    return f"{these} were lost to interference, {power}."


def _interferer(rival: Biography, clashes: list[Record], flows: set[str]) -> list[str]:
    strongest, level = f"the strongest interferer in {len(clashes)}", f"{_typical(clashes, 'interferer_dbm')} dBm"
    if clashes[0]["interferer"] == clashes[0]["node"]:
        return [f"Its own signal was {strongest}: it was sending in full duplex, which left about {level}."]
    overlaps = 2 * sum(loss["interferer_overlaps"] for loss in clashes) >= len(clashes)
    how = "collided on the same resource" if overlaps else "leaked in from other subchannels of the slot"
    sentences = [f"Vehicle {rival.node} was {strongest}: it {how}, at about {level}."]
    if flows - {BSM_FLOW}:
        sentences.append(f"Those packets of vehicle {rival.node} were of the flow(s) {words.listed(flows)}.")
    if not rival.is_measured:
        sentences.append(f"Vehicle {rival.node} is not measured: like a jammer, it interferes but is in no metric.")
    return sentences


def _given_up(trace: Recording, silence: Silence, sender: NodeId) -> list[str]:
    """Lost packets that their sender did not repeat, because of feedback."""
    slots = {loss["slot"] for loss in silence.losses if loss["copy"] + 1 < loss["copies"]}
    answers = trace.select(["feedback"], [sender], silence.start_s) if slots and trace.has("feedback") else ()
    if not (ended := [each for each in answers if each["cancelled"] and each["slot"] in slots]):
        return []
    return [f"Feedback ended {len(ended)} of those packets early.", words.feedback(ended[-1])]


def _rescue(reception: Record, node: Biography) -> list[str]:
    sentences = []
    if reception.get("while_sending"):
        sentences.append(f"The packet that got through came while vehicle {node.node} was sending (full duplex).")
    if reception.get("overruled"):
        rival = reception["interferer"]
        sentences.append(
            f"The plain rule would have lost the packet that got through, at an SINR of {reception['sinr_db']:.1f} dB"
            f"{'' if rival is None else f' beside vehicle {rival}'}, but {_its_receiver(node)} decoded it."
        )
    return sentences


def _not_counted(trace: Recording, node: NodeId, sender: NodeId, at_s: float | None, flow: str) -> list[str]:
    """Why the link has no silence."""
    pair, sentences = biographies(trace, (node, sender), at_s), []
    for each in pair.values():
        if each.is_away and at_s is not None:
            left = each.last["node_left"]
            sentences.append(f"Vehicle {each.node} {words.departure(left)} at {words.time(left)}, and was not back.")
        elif not each.is_measured:
            sentences.append(f"Vehicle {each.node} is not measured, so its links are in no metric and have no age.")
    if not all(each.is_measured for each in pair.values()):
        events = link_events(trace, node, sender, flow, "explaining a link")
        outcomes = collections.Counter(record["outcome"] for record in events if record["event"] == "link")
        sentences.append(
            f"In the whole trace, vehicle {node} decoded {outcomes['received']} of {outcomes.total()} recorded "
            f"transmission(s){of_flow(flow)} from vehicle {sender}."
        )
    if sentences:
        return sentences
    source, when = pair[str(sender)], "at any time in this trace" if at_s is None else f"at t = {at_s:g} s"
    if "node_joined" in source.last and trace.has("packet_sent") and not source.sent[flow]:
        until = "in this trace" if at_s is None else f"up to t = {at_s:g} s"
        others = [f"It sent the flow(s) {words.listed(source.sent)}; choose one with --flow."] if source.sent else []
        return [f"Vehicle {sender} sent no packet of the flow {flow} {until}, and their link did not count.", *others]
    return [f"Vehicle {sender} was not in range of vehicle {node} {when}, or one of them was not on the road."]
