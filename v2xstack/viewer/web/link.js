// One link of one flow: its age and its silences, by the rules of traces/links.py and traces/silence.py.

const isDelivery = (event) => event.outcome === "received" && !event.already_delivered;
const isLoss = (event) => event.event === "link" && event.outcome !== "received" && !event.already_delivered;

/** A slot's link events come before all else of their time. */
const inTraceOrder = (a, b) => a.time_s - b.time_s || (a.order ?? -1) - (b.order ?? -1);

class Link {
  constructor(hearing, sender, flow) {
    const { run, node } = hearing;
    Object.assign(this, { run, receiver: node, sender, flow });
    const ofPair = [...hearing.from(sender), ...(hearing.ranges.get(sender) ?? [])];
    const presence = [node, sender].flatMap((each) => run.presence(each, Infinity));
    this.events = [...ofPair.filter((event) => event.flow === flow), ...presence]
      .filter((event) => event.time_s >= run.from_s)
      .sort(inTraceOrder);
    this.births = this.findBirths();
  }

  /** From each `time_s` on, the age counts from `born_s`: null while the link does not count, NaN if not known. */
  findBirths() {
    const { from_s: startS, grace_s: graceS } = this.run;
    const births = [{ time_s: -Infinity, born_s: startS > 0 ? NaN : null }];
    let [heardS, generatedS, watchedSinceS] = [-Infinity, -Infinity, startS > 0 ? startS : -Infinity];
    for (const event of this.events) {
      let [timeS, bornS] = [event.time_s, births.at(-1).born_s];
      if (event.event === "range_entered") {
        timeS = Math.max(event.since_s, births.at(-1).time_s);
        if (heardS >= event.since_s - graceS - 1e-9) bornS = generatedS;
        else bornS = event.since_s - graceS < watchedSinceS ? NaN : event.since_s;
      } else if (event.event === "link") {
        if (isDelivery(event)) [heardS, generatedS] = [timeS, Math.max(generatedS, event.generated_s)];
        if (!event.in_range) bornS = null;
        else if (isDelivery(event)) bornS = generatedS;
      } else {
        bornS = null;
        if (event.event !== "range_left") heardS = generatedS = watchedSinceS = -Infinity;
      }
      if (!Object.is(bornS, births.at(-1).born_s)) births.push({ time_s: timeS, born_s: bornS });
    }
    return births;
  }

  ageMs(timeS) {
    const bornS = lastUpTo(this.births, timeS).born_s;
    return bornS === null ? null : 1000 * (timeS - bornS);
  }

  /** Adds the sender's drops, which only the selected link needs. */
  follow(sendersEvents) {
    if (this.silences) return;
    this.drops = sendersEvents.filter((event) => event.event === "packet_dropped" && event.flow === this.flow);
    this.packets = this.events.filter((event) => event.event === "link");
    this.silences = this.findSilences();
    const drops = this.drops.filter((drop) => this.ageMs(drop.time_s) !== null);
    this.losses = [...this.packets.filter((event) => isLoss(event) && event.in_range), ...drops].sort(inTraceOrder);
  }

  findSilences() {
    const found = [];
    let [startS, losses, drops, isCutShort] = [null, [], [], false];
    const end = (endS, endedBy) => found.push({ startS, endS, endedBy, losses, drops, isCutShort });
    for (const event of [...this.events, ...this.drops].sort(inTraceOrder)) {
      if (event.event === "range_entered") {
        startS = event.since_s;
        drops = drops.filter((drop) => drop.time_s >= event.since_s);
      } else if (event.event === "packet_dropped") {
        drops.push(event);
      } else {
        if (startS === null && event.in_range) [startS, isCutShort] = [this.run.from_s, true];
        if (startS === null || event.event === "node_joined" || event.already_delivered) continue;
        if (isLoss(event)) {
          losses.push(event);
          continue;
        }
        end(event.time_s, event);
        [startS, losses, drops, isCutShort] = [event.event === "link" ? event.time_s : null, [], [], false];
      }
    }
    if (startS !== null) end(this.run.to_s, null);
    return found;
  }

  /** Where two meet, the longer. */
  silenceAt(timeS) {
    const length = (silence) => silence.endS - silence.startS;
    const around = this.silences.filter((silence) => silence.startS <= timeS && timeS <= silence.endS);
    return around.reduce((best, each) => (length(each) > length(best) ? each : best), around[0]);
  }
}
