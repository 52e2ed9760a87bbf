// The sentences of `trace explain --from`, as in traces/explain_link.py. A link has too many silences to store
// their words, so they are put together here; tests hold them to Python's, letter for letter.

const MOST_INTERFERERS = 3;
const UNMEASURED = "is not measured: like a jammer, it interferes but is in no metric.";

const typical = (events, field) => fixed(median(events.map((event) => event[field])), 1);

/** The strongest interferers of a silence, each with its losses. */
function rivalsOf(silence) {
  const clashes = grouped(
    silence.losses.filter((loss) => loss.cause === "interference"),
    (loss) => loss.interferer,
  );
  return new Map([...clashes].sort((a, b) => b[1].length - a[1].length).slice(0, MOST_INTERFERERS));
}

class Explanation {
  constructor(link) {
    const { run } = link;
    Object.assign(this, { link, run, node: run.ids[link.receiver], sender: run.ids[link.sender] });
    this.ofFlow = link.flow ? ` of the flow ${run.flows[link.flow]}` : "";
  }

  async ofSilence(silence) {
    const { link, run } = this;
    const [byCause, rivals] = [grouped(silence.losses, (loss) => loss.cause), rivalsOf(silence)];
    const involved = [[link.sender, silence.losses], [link.receiver, byCause.get("half_duplex") ?? []], ...rivals];
    const history = await Reservations.of(link, silence, new Map(involved));
    const ownReceiver = run.joined(link.receiver, silence.endS)?.own_receiver;
    const itsReceiver = ownReceiver ? `its receiver ${ownReceiver}` : "its receiver";

    const sentences = [this.headline(silence)];
    for (const node of [link.receiver, link.sender]) {
      const isNew = silence.startS > 0 && run.joined(node, silence.endS)?.time_s === silence.startS;
      if (isNew) sentences.push(`Vehicle ${run.ids[node]} had only just joined.`);
    }
    if (silence.losses.length) {
      const distanceM = fixed(median(silence.losses.map((loss) => loss.distance_m)), 0);
      sentences.push(`It missed ${silence.losses.length} transmission(s), from about ${distanceM} m away.`);
    } else if (!silence.drops.length) {
      sentences.push(`Nothing was lost: the sender sent nothing${this.ofFlow} in that time.`);
    }
    for (const [cause, losses] of byCause) {
      sentences.push(this.cause(cause, losses, itsReceiver));
      for (const [rival, clashes] of cause === "interference" ? rivals : []) {
        sentences.push(...this.interferer(rival, clashes, history.flowsSent(rival, clashes), silence.endS));
      }
    }
    if (byCause.has("interference") && ownReceiver) sentences.push(`Its receiver, ${ownReceiver}, did not save them.`);
    sentences.push(...(await this.givenUp(silence)));
    for (const drops of grouped(silence.drops, (drop) => drop.cause).values()) sentences.push(this.drops(drops));
    const others = history.otherFlowsSent();
    if (others.length) {
      const flows = listed(new Set(others));
      sentences.push(`Meanwhile vehicle ${this.sender} sent ${others.length} packet(s) of other flows: ${flows}.`);
    }
    return [...sentences, ...this.rescue(silence.endedBy ?? {}, itsReceiver), ...history.sentences()];
  }

  headline({ startS, endS, endedBy, isCutShort }) {
    const least = isCutShort || !endedBy ? "at least " : "";
    const began = isCutShort ? `before the ${this.run.starts_late ? "page" : "trace"} starts at ` : "";
    return (
      `Vehicle ${this.node} heard nothing${this.ofFlow} from vehicle ${this.sender} for ${least}` +
      `${fixed(1000 * (endS - startS), 0)} ms, from ${began}t = ${seconds(startS)} s until ${this.ending(endedBy)} ` +
      `at ${seconds(endS)} s.`
    );
  }

  ending(event) {
    if (!event) return `the ${this.run.ends_early ? "page" : "trace"} ends`;
    if (event.event === "node_left") return `vehicle ${this.run.ids[event.node]} ${event.departure}`;
    return event.event === "link" ? "a packet got through" : "the pair went out of range";
  }

  cause(cause, losses, itsReceiver) {
    const these = `${losses.length}, from t = ${seconds(losses[0].time_s)} to ${seconds(losses.at(-1).time_s)} s,`;
    if (cause === "half_duplex") {
      return `${these} came while vehicle ${this.node} was sending in the same slot (half duplex).`;
    }
    const power = `arriving at about ${typical(losses, "power_dbm")} dBm with an SINR of ${typical(losses, "sinr_db")} dB`;
    if (cause === "too_weak") return `${these} were too weak to decode even without interference, ${power}.`;
    if (cause === "refused") {
      return `${these} were refused by ${itsReceiver}, though the plain rule would have decoded them, ${power}.`;
    }
    return `${these} were lost to interference, ${power}.`;
  }

  interferer(rival, clashes, flows, untilS) {
    const [id, level] = [this.run.ids[rival], `${typical(clashes, "interferer_dbm")} dBm`];
    const strongest = `the strongest interferer in ${clashes.length}`;
    if (rival === this.link.receiver) {
      return [`Its own signal was ${strongest}: it was sending in full duplex, which left about ${level}.`];
    }
    const overlaps = 2 * clashes.filter((loss) => loss.interferer_overlaps).length >= clashes.length;
    const how = overlaps ? "collided on the same resource" : "leaked in from other subchannels of the slot";
    const sentences = [`Vehicle ${id} was ${strongest}: it ${how}, at about ${level}.`];
    if (flows.some((flow) => flow !== this.run.flows[0])) {
      sentences.push(`Those packets of vehicle ${id} were of the flow(s) ${listed(new Set(flows))}.`);
    }
    if (this.run.joined(rival, untilS)?.measured === false) sentences.push(`Vehicle ${id} ${UNMEASURED}`);
    return sentences;
  }

  /** Lost packets that their sender did not repeat, because of feedback. */
  async givenUp(silence) {
    const slots = new Set(silence.losses.map((loss) => loss.slot));
    const events = await this.run.eventsOf(this.link.sender);
    const ended = events.filter((event) => event.event === "feedback" && event.cancelled && slots.has(event.slot));
    return ended.length ? [`Feedback ended ${ended.length} of those packets early.`, ...ended.at(-1).sentences] : [];
  }

  /** For packets of one cause. */
  drops(drops) {
    const last = drops.at(-1);
    return (
      `Vehicle ${this.sender} dropped ${drops.length} packet(s)${this.ofFlow} unsent (${last.cause}), ` +
      `${drops.length > 1 ? "the last " : ""}at t = ${seconds(last.time_s)} s: ${last.why}.`
    );
  }

  rescue(reception, itsReceiver) {
    const sentences = [];
    if (reception.while_sending) {
      sentences.push(`The packet that got through came while vehicle ${this.node} was sending (full duplex).`);
    }
    if (reception.overruled) {
      const beside = reception.interferer === null ? "" : ` beside vehicle ${this.run.ids[reception.interferer]}`;
      sentences.push(
        `The plain rule would have lost the packet that got through, at an SINR of ${fixed(reception.sinr_db, 1)} dB` +
          `${beside}, but ${itsReceiver} decoded it.`,
      );
    }
    return sentences;
  }

  /** Why the link has no silence at this time. */
  notCounted(timeS) {
    const { link, run } = this;
    const [pair, sentences] = [[link.receiver, link.sender], []];
    const isUnmeasured = (node) => run.joined(node, timeS)?.measured === false;
    for (const node of pair) {
      const [id, last] = [run.ids[node], run.presence(node, timeS).at(-1)];
      if (run.isAway(node, timeS)) {
        sentences.push(`Vehicle ${id} ${last.departure} at t = ${seconds(last.time_s)} s, and was not back.`);
      } else if (isUnmeasured(node)) {
        sentences.push(`Vehicle ${id} is not measured, so its links are in no metric and have no age.`);
      }
    }
    if (pair.some(isUnmeasured)) {
      const decoded = link.packets.filter((event) => event.outcome === "received").length;
      sentences.push(
        `In the whole ${run.starts_late || run.ends_early ? "page" : "trace"}, vehicle ${this.node} decoded ${decoded} ` +
          `of ${link.packets.length} recorded transmission(s)${this.ofFlow} from vehicle ${this.sender}.`,
      );
    }
    return sentences.length ? sentences : this.notSending(timeS);
  }

  notSending(timeS) {
    const { link, run, sender } = this;
    const flows = new Set(run.sentBy(link.sender, 0, run.slotsAt(timeS)).map((packet) => run.flows[packet.flow]));
    const [flow, when] = [run.flows[link.flow], `t = ${general(timeS)} s`];
    const isWhollyKnown = !run.starts_late && run.has("packet_sent") && run.joined(link.sender, timeS);
    if (!isWhollyKnown || flows.has(flow)) {
      return [
        `Vehicle ${sender} was not in range of vehicle ${this.node} at ${when}, or one of them was not on the road.`,
      ];
    }
    const others = flows.size ? [`It sent the flow(s) ${listed(flows)}; choose one with --flow.`] : [];
    return [
      `Vehicle ${sender} sent no packet of the flow ${flow} up to ${when}, and their link did not count.`,
      ...others,
    ];
  }
}
