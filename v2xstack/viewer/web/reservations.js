// How the vehicles that had a part in a silence came by their resources, as in traces/reservations.py.

const MOST_SELECTIONS = 12;

class Reservations {
  /** `involved` has each vehicle with the losses that it had a part in. */
  static async of(link, silence, involved) {
    const selections = new Map();
    for (const node of involved.keys()) {
      const isEarlier = (event) => event.event === "resource_selected" && event.time_s <= silence.endS;
      selections.set(node, (await link.run.eventsOf(node)).filter(isEarlier));
    }
    return Object.assign(new Reservations(), { link, run: link.run, silence, involved, selections });
  }

  sent(node, slot) {
    return this.run.sentBy(node, slot, slot + 1)[0];
  }

  /** The flow of each packet that a vehicle sent in the slots of these losses. */
  flowsSent(node, losses) {
    return losses.flatMap((loss) => this.sent(node, loss.slot) ?? []).map((packet) => this.run.flows[packet.flow]);
  }

  /** The flow of each packet that the sender sent meanwhile, but for the link's own. */
  otherFlowsSent() {
    const { link, run, silence } = this;
    const packets = run.sentBy(link.sender, run.slotsAt(silence.startS), run.slotsAt(silence.endS));
    return packets.filter((each) => !each.copy && each.flow !== link.flow).map((each) => run.flows[each.flow]);
  }

  inForce(node, slot) {
    const selections = this.selections.get(node);
    const alone = selections.findLast((each) => !each.rri_ms && each.slot === slot && each.trigger !== "dynamic");
    if (alone || this.sent(node, slot)?.rri_ms === 0) return alone;
    return selections.findLast((each) => each.rri_ms && each.slot <= slot);
  }

  sentences() {
    const { run, link: { sender } } = this;
    const [used, repeats] = [new Set(), []];
    for (const [node, losses] of this.involved) {
      for (const loss of losses) {
        const selection = this.inForce(node, loss.slot);
        if (!selection) continue;
        used.add(selection);
        const rriMs = this.inForce(sender, loss.slot)?.rri_ms;
        if (node !== sender && rriMs && rriMs === selection.rri_ms) {
          const pair = `${run.ids[sender]} and ${run.ids[node]}`;
          repeats.push(`Vehicles ${pair} had the same period of ${rriMs} ms, so their slots met again and again.`);
        }
      }
    }
    const byName = (a, b) => (run.ids[a.node] > run.ids[b.node]) - (run.ids[a.node] < run.ids[b.node]);
    const taken = [...used].sort((a, b) => a.time_s - b.time_s || byName(a, b) || a.slot - b.slot);
    const sentences = taken.slice(-MOST_SELECTIONS).map((selection) => selection.taking);
    for (const [sentence, times] of grouped(repeats, String)) if (times.length > 1) sentences.push(sentence);
    for (const [node, losses] of this.involved) {
      const mac = run.joined(node, this.silence.endS)?.own_mac;
      if (losses.length && mac && !taken.some((selection) => selection.node === node)) {
        sentences.push(`Vehicle ${run.ids[node]} joined with the MAC ${mac}, which recorded no choice of these slots.`);
      }
    }
    return sentences;
  }
}
