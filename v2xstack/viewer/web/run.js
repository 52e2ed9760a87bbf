// What the page holds of a run. Nodes and flows are indices into `ids` and `flows`; fields keep the trace's names.

const MOST_HEARINGS_KEPT = 16;
const WIDEST_ROAD_M = 100;

class Run {
  static async open() {
    const [facts, packets, moves, rris] = await Promise.all([
      unpackJson("facts"),
      ...["packets", "moves", "rris"].map(unpackTable),
    ]);
    return new Run(facts, packets, moves, rris);
  }

  constructor(facts, packets, moves, rris) {
    Object.assign(this, facts, { packets, moves, rris });
    this.presenceOf = grouped(facts.joins_and_leaves, (event) => event.node);
    this.bySlot = Uint32Array.from(packets.slot.keys()).sort((a, b) => packets.slot[a] - packets.slot[b] || a - b);
    this.longestReservation = packets.reserves_in.reduce((a, b) => Math.max(a, b), 0);
    this.isLoneRoad = facts.bounds_m[3] - facts.bounds_m[1] <= WIDEST_ROAD_M;
    this.hearings = new Map();
    this.events = new Map();
  }

  /** When a slot begins. Its packets carry the time at which it ends. */
  timeOf(slot) {
    return (slot * this.slot_us) / 1e6;
  }

  /** The number of slots that have ended. */
  slotsAt(timeS) {
    return Math.floor(Math.round(timeS * 1e6) / this.slot_us);
  }

  has(...events) {
    return events.every((event) => this.recorded_events.includes(event));
  }

  /** Nothing, or what to say in place of `what`, which is made of these events. */
  lacks(what, ...events) {
    const absent = events.find((event) => !this.has(event));
    if (!absent) return "";
    const flag = `--trace-level ${this.levels[absent]}`;
    const filter = this.is_filtered_by_event ? ", and without --trace-event" : "";
    return `This trace has no ${absent} events, so ${what} cannot be shown. Record with ${flag}${filter}.`;
  }

  lacksLinks(what) {
    return this.lacks(what, "link", "range_entered", "range_left");
  }

  /** Whether the node's own events were recorded. */
  follows(node) {
    return this.recorded_nodes?.includes(node) ?? true;
  }

  /** Nothing, or why the page has no events of this pair. */
  lacksPair(receiver, sender) {
    const names = `${this.ids[receiver]} or ${this.ids[sender]}`;
    if (!this.follows(receiver) && !this.follows(sender)) return `Not recorded: it needs --trace-node for ${names}.`;
    const isLeftOut = this.link_nodes && !this.link_nodes.includes(receiver) && !this.link_nodes.includes(sender);
    return isLeftOut ? `Not in this page: it needs trace view with --node for ${names}.` : "";
  }

  /** The longest first. An empty `cause` is any. */
  worstOf({ flow, cause }) {
    return this.worst.filter((silence) => silence.flow === flow && (!cause || silence.cause === cause));
  }

  /** Its joining and leaving up to a time. */
  presence(node, timeS) {
    return (this.presenceOf.get(node) ?? []).filter((event) => event.time_s <= timeS);
  }

  joined(node, timeS) {
    return this.presence(node, timeS).findLast((event) => event.event === "node_joined");
  }

  isAway(node, timeS) {
    return lastUpTo(this.presenceOf.get(node) ?? [], timeS)?.event === "node_left";
  }

  /** Null off the road, and where it was not recorded. */
  position(node, timeS) {
    const { moves } = this;
    const row = this.rowInForce(moves, node, timeS);
    if (row === null) return null;
    const sinceS = timeS - moves.time_us[row] / 1e6;
    const [vx, vy] = [moves.vx_mmps[row] / 1000, moves.vy_mmps[row] / 1000];
    const [x, ring] = [moves.x_mm[row] / 1000 + vx * sinceS, this.scene.ring_m];
    return { x: ring ? x - ring * Math.floor(x / ring) : x, y: moves.y_mm[row] / 1000 + vy * sinceS, vx, vy };
  }

  /** The RRI that it last decided, or null. */
  rriMs(node, timeS) {
    const row = this.rowInForce(this.rris, node, timeS);
    return row === null ? null : this.rris.rri_ms[row];
  }

  /** Of a table by node and time. Leaving ends what a row says. */
  rowInForce(table, node, timeS) {
    const timeUs = Math.round(timeS * 1e6);
    const row = firstIndex(table.rows, (at) => (table.node[at] - node || table.time_us[at] - timeUs) > 0) - 1;
    return table.node[row] === node && !table.has_left[row] ? row : null;
  }

  /** Packets are in the order of sender and slot. This is the first row of the sender at or after the slot. */
  packetRow(sender, slot) {
    const { packets } = this;
    return firstIndex(packets.rows, (row) => (packets.node[row] - sender || packets.slot[row] - slot) >= 0);
  }

  /** With `is_sent` false, it is known from link events alone: without its width, RRI and counts. */
  packet(row) {
    const { packets } = this;
    const slot = packets.slot[row];
    return {
      row,
      slot,
      sender: packets.node[row],
      time_s: this.timeOf(slot + 1),
      generated_s: this.timeOf(slot - packets.waited[row]),
      flow: packets.flow[row],
      subchannel: packets.subchannel[row],
      width: packets.width[row] || 1,
      is_sent: packets.width[row] > 0,
      copy: packets.copy[row],
      copies: packets.copies[row],
      rri_ms: packets.rri_ms[row],
      reserves_in: packets.reserves_in[row],
      receivers: packets.receivers[row],
      received: packets.received[row],
      lost_interference: packets.lost_interference[row],
    };
  }

  /** The `packet_sent` events of a node, in the slots from `first` up to but not including `end`. */
  sentBy(node, first, end) {
    const from = this.packetRow(node, first);
    const packets = Array.from({ length: this.packetRow(node, end) - from }, (_, index) => this.packet(from + index));
    return packets.filter((packet) => packet.is_sent);
  }

  /** The rows of all packets in such slots. */
  rowsIn(first, end) {
    const at = (slot) => firstIndex(this.bySlot.length, (index) => this.packets.slot[this.bySlot[index]] >= slot);
    return this.bySlot.subarray(at(first), at(end));
  }

  /** A node's decisions, drops and range events. */
  eventsOf(node) {
    return remembered(this.events, node, async () => (hasChunk(`events-${node}`) ? unpackJson(`events-${node}`) : []));
  }

  hearing(node) {
    if (!this.hearings.has(node) && this.hearings.size >= MOST_HEARINGS_KEPT) this.hearings.clear();
    return remembered(this.hearings, node, async () => {
      const links = hasChunk(`links-${node}`) ? await unpackTable(`links-${node}`) : { rows: 0, packet: [] };
      return new Hearing(this, node, links, await this.eventsOf(node));
    });
  }
}

/** The link events at one receiver. */
class Hearing {
  constructor(run, node, links, events) {
    Object.assign(this, { run, node, links, known: new Map() });
    this.ranges = grouped(events.filter((each) => each.event.startsWith("range_")), (each) => each.sender);
  }

  /** The link event of a packet, or null. */
  of(packetRow) {
    const row = this.rowFrom(packetRow);
    return this.links.packet[row] === packetRow ? this.event(row) : null;
  }

  from(sender) {
    const [first, end] = [sender, sender + 1].map((node) => this.rowFrom(this.run.packetRow(node, 0)));
    return Array.from({ length: end - first }, (_, index) => this.event(first + index));
  }

  link(sender, flow) {
    return remembered(this.known, `${sender} ${flow}`, () => new Link(this, sender, flow));
  }

  rowFrom(packetRow) {
    return firstIndex(this.links.rows, (row) => this.links.packet[row] >= packetRow);
  }

  event(row) {
    const { links, run } = this;
    const [event, flags, bits] = [run.packet(links.packet[row]), links.flags[row], run.flag_bits];
    event.event = "link";
    event.node = this.node;
    event.outcome = run.outcomes[flags & 3];
    for (const name in bits) event[name] = Boolean(flags & bits[name]);
    event.cause = event.overruled && event.outcome !== "received" ? "refused" : event.outcome;
    event.interferer = links.interferer[row] < 0 || !event.has_levels ? null : links.interferer[row];
    event.distance_m = links.distance_m[row] / 10;
    event.power_dbm = links.power_dbm[row] / 100;
    event.sinr_db = links.sinr_db[row] / 100;
    event.interferer_dbm = links.interferer_dbm[row] / 100;
    return event;
  }
}
