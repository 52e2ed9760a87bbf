// What is looked at, and the address that keeps it.

const GRID_SLOTS = { usual: 60, least: 10, most: 600 };
const ADDRESS_DELAY_MS = 150;

class View {
  constructor(run, onChange) {
    Object.assign(this, { run, onChange, isPlaying: false });
    this.readAddress();
    addEventListener("hashchange", () => {
      this.readAddress();
      onChange();
    });
  }

  change(changes) {
    Object.assign(this, changes);
    this.settle();
    this.onChange();
    clearTimeout(this.addressTimer);
    this.addressTimer = setTimeout(() => this.writeAddress(), ADDRESS_DELAY_MS);
  }

  /** The cursor rests on the end of a slot, and the age's span keeps it in sight. */
  settle() {
    const { run } = this;
    this.timeS = clamp(run.timeOf(Math.round((this.timeS * 1e6) / run.slot_us)), run.from_s, run.to_s);
    this.gridSlots = clamp(Math.round(this.gridSlots), GRID_SLOTS.least, GRID_SLOTS.most);
    if (this.sender === this.receiver) this.sender = null;
    if (!this.span) return;
    const lengthS = clamp(this.span[1] - this.span[0], run.timeOf(10), run.to_s - run.from_s);
    const isInSight = this.span[0] <= this.timeS && this.timeS <= this.span[0] + lengthS + 1e-9;
    const startS = clamp(isInSight ? this.span[0] : this.timeS - lengthS / 4, run.from_s, run.to_s - lengthS);
    this.span = [startS, startS + lengthS];
  }

  /** The changes that show one of the worst silences. */
  static ofSilence({ node, sender, flow, at_s: atS, start_s: startS, end_s: endS }) {
    const marginS = Math.max((endS - startS) / 4, 0.05);
    const span = [startS - marginS, endS + marginS];
    return { receiver: node, sender, flow, decider: sender, timeS: atS, span, camera: null };
  }

  /** What the address leaves out or gets wrong is as on opening. */
  readAddress() {
    const { run } = this;
    const words = new URLSearchParams(location.hash.slice(1));
    const indexOf = (name, names) => (names.includes(words.get(name)) ? names.indexOf(words.get(name)) : null);
    const numbers = (name, count) => {
      const values = (words.get(name) ?? "").split(",").map(parseFloat);
      return values.length === count && values.every(Number.isFinite) ? values : null;
    };
    const [receiver, camera] = [indexOf("node", run.ids), numbers("map", 3)];
    const usualColour = run.lacksLinks("") ? "rri" : "age";
    Object.assign(this, {
      receiver: receiver ?? run.link_nodes?.[0] ?? run.recorded_nodes?.[0] ?? 0,
      sender: indexOf("from", run.ids),
      decider: indexOf("decisions", run.ids),
      flow: indexOf("flow", run.flows) ?? 0,
      cause: run.worst.find(({ cause }) => cause === words.get("cause"))?.cause ?? "",
      timeS: (run.from_s + run.to_s) / 2,
      span: numbers("span", 2),
      camera: camera?.[2] > 0 ? camera : null, // x and y of the centre, and the width, in metres; null follows the link
      colour: ["age", "rri", "group"].find((name) => name === words.get("colour")) ?? usualColour,
      gridSlots: numbers("slots", 1)?.[0] ?? GRID_SLOTS.usual,
    });
    const [worst] = run.worstOf(this);
    if (receiver === null && worst) Object.assign(this, View.ofSilence(worst));
    this.timeS = numbers("t", 1)?.[0] ?? this.timeS;
    this.settle();
  }

  writeAddress() {
    if (location.protocol === "about:") return; // a notebook's frame has no address
    const { ids, flows } = this.run;
    const words = {
      t: seconds(this.timeS),
      node: ids[this.receiver],
      from: ids[this.sender],
      flow: flows[this.flow],
      cause: this.cause || undefined,
      decisions: ids[this.decider],
      colour: this.colour,
      slots: this.gridSlots,
      span: this.span?.map(seconds),
      map: this.camera?.map((metres) => metres.toFixed(1)),
    };
    const given = Object.entries(words).filter(([, value]) => value !== undefined);
    history.replaceState(null, "", `#${new URLSearchParams(given).toString().replaceAll("%2C", ",")}`);
  }
}
