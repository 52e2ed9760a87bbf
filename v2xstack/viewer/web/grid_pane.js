// The resource grid: up to the cursor what was sent, as the receiver got it; after it, what is reserved.

const PAST_SHARE = 2 / 3;
const GRID_MARGIN = { left: 44, right: 8, top: 19, bottom: 18 };
const UNKNOWN_WIDTH = "A packet known only from its links is drawn on its first subchannel alone.";

/** Places for the packets of one slot. Those on the same resource are stacked, and overlapping ones side by side. */
function arranged(packets) {
  const stacks = [...grouped(packets, (each) => `${each.subchannel} ${each.width}`).values()];
  const tops = []; // of each column so far
  const placed = stacks
    .sort((a, b) => a[0].subchannel - b[0].subchannel)
    .map((stack) => {
      const { subchannel, width } = stack[0];
      const free = tops.findIndex((top) => top <= subchannel);
      const column = free < 0 ? tops.length : free;
      tops[column] = subchannel + width;
      return { stack, column };
    });
  return placed.map((place) => ({ ...place, columns: tops.length }));
}

class GridPane {
  constructor(run, view) {
    Object.assign(this, { run, view });
    const zoom = (factor) => view.change({ gridSlots: view.gridSlots * factor + Math.sign(factor - 1) });
    this.surface = new Surface("grid", {
      click: (x) => view.change({ timeS: run.timeOf(Math.ceil(this.first + (x - GRID_MARGIN.left) / this.slotPx)) }),
      zoom,
    });
    byId("grid-in").onclick = () => zoom(1 / 1.6);
    byId("grid-out").onclick = () => zoom(1.6);
  }

  xOf(slot) {
    return GRID_MARGIN.left + (slot - this.first) * this.slotPx;
  }

  yOf(subchannel) {
    const height = this.surface.height - GRID_MARGIN.top - GRID_MARGIN.bottom;
    return GRID_MARGIN.top + height * (1 - subchannel / this.run.subchannels);
  }

  draw(moment) {
    const { run, view, surface } = this;
    if (showMissing("grid-pane", run.has("link") ? "" : run.lacks("the grid", "packet_sent"))) return;
    this.showKeys();
    surface.clear();
    this.now = run.slotsAt(view.timeS);
    this.first = this.now - Math.round(PAST_SHARE * view.gridSlots);
    this.end = this.first + view.gridSlots;
    this.slotPx = (surface.width - GRID_MARGIN.left - GRID_MARGIN.right) / view.gridSlots;
    this.drawAxes();
    const sent = Array.from(run.rowsIn(this.first, this.now), (row) => run.packet(row));
    for (const [slot, packets] of grouped([...sent, ...this.reserved()], (packet) => packet.slot)) {
      for (const place of arranged(packets)) this.drawStack(slot, place, moment);
    }
    this.drawRoles(moment);
    surface.line(
      [
        [this.xOf(this.now), GRID_MARGIN.top - 2],
        [this.xOf(this.now), this.yOf(0) + 3],
      ],
      "accent",
      1.5,
    );
  }

  /** What the packets sent so far announce for the slots after the cursor. */
  reserved() {
    const { run } = this;
    const dueSlot = (row) => run.packets.slot[row] + run.packets.reserves_in[row];
    const rows = run.rowsIn(this.now - run.longestReservation, this.now);
    const due = rows.filter((row) => this.now <= dueSlot(row) && dueSlot(row) < this.end);
    return Array.from(due, (row) => ({ ...run.packet(row), slot: dueSlot(row), isReservation: true }));
  }

  showKeys() {
    const { run } = this;
    const causes = ["received", "interference", "half_duplex", "too_weak", ...(run.has_refusals ? ["refused"] : [])];
    const keys = run.has("link")
      ? [
          ...causes.map((cause) => [OUTCOMES[cause].label, cause]),
          [run.recorded_nodes || run.link_nodes ? "far, or not recorded" : "far away", "unknown"],
          ["its own", "accent"],
        ]
      : [
          ["no loss to interference", "received"],
          ["lost to interference at some receiver in range", "interference"],
        ];
    showLegend("grid-legend", [
      ...keys,
      ["share a resource", "faint", "⊟"],
      run.knows_reservations ? ["reserved", "faint", "□"] : ["Reservations are not in this trace."],
      ...(run.recorded_nodes || !run.has("packet_sent") ? [[UNKNOWN_WIDTH]] : []),
    ]);
    const scope = run.has("link")
      ? `as vehicle ${shortened(run.ids[this.view.receiver])} receives it`
      : "One receiver's view needs --trace-level links";
    showText(byId("grid-scope"), `${scope}${run.recorded_nodes ? "; only what --trace-node recorded" : ""}`);
  }

  drawAxes() {
    const { run, surface } = this;
    const [left, right, top, bottom] = [this.xOf(this.first), this.xOf(this.end), GRID_MARGIN.top, this.yOf(0)];
    const unknownTo = Math.min(run.slotsAt(run.from_s - 1e-6), this.now);
    if (unknownTo > this.first) {
      surface.box(left, top, this.xOf(unknownTo) - left, bottom - top, "page");
      if (this.xOf(unknownTo) - left > 110)
        surface.text("before the start", (left + this.xOf(unknownTo)) / 2, (top + bottom) / 2);
    }
    const every = Math.ceil((12 * run.subchannels) / Math.max(bottom - top, 12));
    for (let subchannel = 0; subchannel <= run.subchannels; subchannel += every) {
      surface.line(
        [
          [left, this.yOf(subchannel)],
          [right, this.yOf(subchannel)],
        ],
        "line",
      );
      if (subchannel < run.subchannels)
        surface.text(subchannel, left - 6, this.yOf(subchannel + 0.5), "faint", "right");
    }
    surface.pen.save();
    surface.pen.rotate(-Math.PI / 2);
    surface.text("subchannel", -(top + bottom) / 2, 14);
    surface.pen.restore();
    const xOfTime = (timeS) => this.xOf((timeS * 1e6) / run.slot_us);
    surface.timeAxis(Math.max(run.timeOf(this.first), 0), run.timeOf(this.end), xOfTime, bottom);
  }

  colourOf(packet, heard) {
    if (!this.run.has("link")) return packet.lost_interference ? "interference" : "received";
    return packet.sender === this.view.receiver ? "accent" : (heard?.cause ?? "unknown");
  }

  /** A frame shows that each packet of a stack takes the whole resource. */
  drawStack(slot, { stack, column, columns }, moment) {
    const [{ subchannel, width, isReservation }] = stack;
    const [columnPx, bandPx] = [this.slotPx / columns, this.yOf(0) - this.yOf(width)];
    const [gapX, gapY] = [Math.min(1.2, columnPx / 8), Math.min(1.5, bandPx / 8)];
    let [x, y] = [this.xOf(slot) + column * columnPx + gapX, this.yOf(subchannel + width) + gapY];
    let [widthPx, heightPx] = [columnPx - 2 * gapX, bandPx - 2 * gapY];
    const isFramed = stack.length > 1 && !isReservation && widthPx > 4;
    if (isFramed) {
      this.surface.framed(x, y, widthPx, heightPx, "faint", "pane");
      [x, y, widthPx, heightPx] = [x + 1, y + 1, widthPx - 2, heightPx - 2];
    }
    const partingPx = Math.min(1, heightPx / stack.length / 6);
    const stepPx = (heightPx + partingPx) / stack.length;
    stack.forEach((packet, index) =>
      this.drawPacket(packet, [x, y + index * stepPx, widthPx, stepPx - partingPx], moment),
    );
  }

  drawPacket(packet, box, { hearing, roles }) {
    const { view, surface } = this;
    const [x, y, width, height] = box;
    const heard = packet.isReservation ? null : hearing.of(packet.row);
    const role = roles.find(({ node }) => node === packet.sender)?.role;
    const colour = packet.isReservation ? null : this.colourOf(packet, heard);
    if (!colour) surface.framed(...box, ROLE_COLOURS[role] ?? "reserved", "pane", role ? 2 : 1);
    else if (role === "sender") surface.framed(...box, "text", colour, 1);
    else surface.box(...box, colour);
    const isOwn = packet.sender === view.receiver;
    surface.marks.push({
      x: x + width / 2,
      y: y + height / 2,
      dx: width / 2 + 1,
      dy: height / 2 + 1,
      packet,
      colour,
      tip: () => this.describe(packet, heard),
      click: () =>
        view.change({
          timeS: packet.time_s,
          decider: packet.sender,
          ...(isOwn ? {} : { sender: packet.sender, flow: packet.flow }),
        }),
    });
  }

  describe(packet, heard) {
    const { run } = this;
    const last = packet.subchannel + packet.width - 1;
    const band = last > packet.subchannel ? `subchannels ${packet.subchannel} to ${last}` : `subchannel ${last}`;
    const place = `slot ${packet.slot}, ${packet.is_sent ? band : `from ${band} (its width was not recorded)`}`;
    const name = `Vehicle ${run.ids[packet.sender]}`;
    if (packet.isReservation) return `${name} reserved ${place}, with its packet at t = ${seconds(packet.time_s)} s.`;
    return [
      `${name}, flow ${run.flows[packet.flow]}${packet.copies > 1 ? `, copy ${packet.copy + 1} of ${packet.copies}` : ""}`,
      place,
      packet.is_sent &&
        `Received by ${packet.received} of ${packet.receivers} in range; ${packet.lost_interference} lost it to interference.`,
      heard && describeOutcome(run, heard),
    ]
      .filter(Boolean)
      .join("\n");
  }

  /** Names the packets of the link's last transmission: the sender's, and the one that it lost to. */
  drawRoles({ last, roles }) {
    const { surface } = this;
    if (last?.event !== "link") return;
    const named = roles.filter(({ role }) => role !== "receiver" || last.cause === "half_duplex");
    for (const { role, node } of named) {
      const mark = surface.marks.find(
        ({ packet, colour }) => colour && packet.sender === node && packet.slot === last.slot,
      );
      if (!mark) continue;
      const [text, colour] = [`${role} ${shortened(this.run.ids[node])}`, ROLE_COLOURS[role]];
      const [side, half] = [role === "sender" ? -1 : 1, surface.pen.measureText(text).width / 2 + 5];
      const x = Math.max(mark.x, 130);
      surface.line(
        [
          [x + side * 16, 14],
          [mark.x, mark.y],
        ],
        colour,
        1.5,
      );
      surface.circle(mark.x, mark.y, 3.5, "pane");
      surface.circle(mark.x, mark.y, 2.5, colour);
      surface.label(text, x + side * (half + 12), 9, colour);
      mark.role = role;
    }
  }
}
