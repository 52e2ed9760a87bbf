// A vehicle's decisions in force at the cursor: what it saw, what it chose and why, and the candidates that it had.

/** The newest event of each kind that still holds. */
function inForce(events, timeS) {
  const newest = new Map();
  for (const event of events) {
    if (event.time_s > timeS) break;
    const kind = event.trigger === "own_resource" ? event.trigger : event.event;
    if (kind === "node_joined") newest.clear();
    if (kind === "resource_selected") {
      for (const ended of ["resource_kept", "resource_replaced", "conflict_indicated"]) newest.delete(ended);
      if (newest.get("candidates_narrowed")?.time_s !== event.time_s) newest.delete("candidates_narrowed");
    }
    newest.set(kind, event);
  }
  return [...newest.values()].sort(inTraceOrder);
}

class DecisionsPane {
  constructor(run, view) {
    Object.assign(this, { run, view, surface: new Surface("candidates") });
    byId("decision-back").onclick = () => view.change({ timeS: this.before.time_s, isPlaying: false });
    byId("decision-on").onclick = () => view.change({ timeS: this.after.time_s, isPlaying: false });
  }

  draw({ roles, decider, decidersEvents }) {
    const { run, view } = this;
    this.showRoles(roles, decider);
    const id = run.ids[decider];
    const unrecorded = run.follows(decider)
      ? ""
      : `The decisions of vehicle ${id} need --trace-node ${run.shell.ids[decider]}.`;
    const noEvents = run.has("resource_selected") ? "" : run.lacks("decisions", "rri_decided");
    if (showMissing("decisions-pane", noEvents || unrecorded)) return;

    const events = [...decidersEvents.filter((event) => event.sentences), ...run.presence(decider, Infinity)].sort(
      inTraceOrder,
    );
    const stops = events.filter((event) => event.time_s >= run.from_s);
    this.before = stops.findLast((event) => event.time_s < view.timeS - run.timeOf(0.5));
    this.after = stops.find((event) => event.time_s > view.timeS + run.timeOf(0.5));
    byId("decision-back").disabled = !this.before;
    byId("decision-on").disabled = !this.after;

    const current = inForce(events, view.timeS);
    const hasDecided = current.some((event) => !event.event.startsWith("node_"));
    const none = hasDecided ? [] : [`No decision of vehicle ${id} is recorded up to t = ${seconds(view.timeS)} s.`];
    showSentences(byId("decisions"), [...none, ...current.flatMap((event) => event.sentences)]);
    const selection = current.findLast((event) => event.event === "resource_selected");
    const isDrawn = selection?.candidate_mask !== undefined;
    byId("candidates-box").hidden = !isDrawn;
    showText(
      byId("decisions-caveat"),
      selection && !isDrawn ? "This trace does not say which resources were candidates; a new one does." : "",
    );
    if (isDrawn) this.drawCandidates(selection);
  }

  showRoles(roles, decider) {
    const tabs = roles.some(({ node }) => node === decider) ? roles : [...roles, { role: "vehicle", node: decider }];
    fill(
      byId("roles"),
      tabs.map((tab) => ({ ...tab, isChosen: tab.node === decider })),
      ({ role, node, isChosen }) => {
        const title = `The ${role}, ${this.run.ids[node]}`;
        const onclick = () => this.view.change({ decider: node });
        return element(
          "button",
          { title, onclick, ariaPressed: isChosen },
          isChosen ? `${role} ${this.run.ids[node]}` : this.run.ids[node],
        );
      },
    );
  }

  /** One cell for each slot of the window and each subchannel at which the packet could start. */
  drawCandidates(selection) {
    const { surface } = this;
    const { window_slot: firstSlot, window_slots: slots, starts, stride, candidate_mask: mask } = selection;
    showLegend("candidates-legend", [
      [`candidates: ${selection.candidates}`, "received"],
      [`excluded: ${selection.resources - selection.candidates}`, "unknown"],
      ["drawn", "accent"],
    ]);
    surface.clear();
    const [width, height] = [surface.width / slots, (surface.height - 15) / starts];
    const [gapX, gapY] = [Math.min(1, width / 5), Math.min(1, height / 5)];
    for (let cell = 0; cell < slots * starts; cell++) {
      const [row, column] = [Math.floor(cell / starts), cell % starts];
      const [slot, subchannel] = [firstSlot + row, column * stride];
      if (this.run.pool_bitmap?.[slot % this.run.pool_bitmap.length] === "0") continue;
      const isCandidate = Boolean(parseInt(mask[cell >> 2], 16) & (8 >> (cell & 3)));
      const isDrawn = slot === selection.slot && subchannel === selection.subchannel;
      const [x, y] = [row * width, (starts - 1 - column) * height];
      surface.box(x, y, width - gapX, height - gapY, isDrawn ? "accent" : isCandidate ? "received" : "unknown");
      const tip = () =>
        `Slot ${slot}, from subchannel ${subchannel}: ${isDrawn ? "drawn" : isCandidate ? "a candidate" : "excluded"}`;
      surface.marks.push({
        x: x + width / 2,
        y: y + height / 2,
        dx: width / 2,
        dy: height / 2,
        isCandidate,
        isDrawn,
        tip,
        click() {},
      });
    }
    surface.text(`slot ${firstSlot}`, 0, surface.height - 6, "faint", "left");
    surface.text(`its window at t = ${seconds(selection.time_s)} s`, surface.width / 2, surface.height - 6);
    surface.text(firstSlot + slots - 1, surface.width, surface.height - 6, "faint", "right");
  }
}
