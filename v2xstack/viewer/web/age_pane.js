// The sawtooth of the selected link's age, with each loss marked by its cause.

const AGE_MARGIN = { left: 56, right: 10, top: 10, bottom: 18 };

class AgePane {
  constructor(run, view) {
    Object.assign(this, { run, view });
    const seek = (x) => view.change({ timeS: clamp(this.timeAt(x), ...this.span) });
    this.surface = new Surface("age", { click: seek, drag: seek, zoom: (factor) => this.zoom(factor) });
    byId("age-all").onclick = () => view.change({ span: null });
    byId("loss-back").onclick = () => this.goTo(this.lossBefore);
    byId("loss-on").onclick = () => this.goTo(this.lossAfter);
    const { compare } = new Intl.Collator("en", { numeric: true });
    const options = () => run.ids.map((id, node) => new Option(id, node)).sort((a, b) => compare(a.text, b.text));
    byId("receiver").append(...options());
    byId("sender").append(new Option("choose…", ""), ...options());
    for (const role of ["receiver", "sender"]) {
      byId(role).onchange = ({ target: { value } }) => {
        const node = value === "" ? null : Number(value);
        view.change({ [role]: node, decider: node, camera: null });
      };
    }
  }

  get span() {
    return this.view.span ?? [this.run.from_s, Math.max(this.run.to_s, this.run.from_s + this.run.timeOf(1))];
  }

  zoom(factor) {
    const { timeS } = this.view;
    this.view.change({ span: this.span.map((endS) => timeS + (endS - timeS) * factor) });
  }

  goTo(loss) {
    if (loss) this.view.change({ timeS: loss.time_s, isPlaying: false });
  }

  get widthPx() {
    return this.surface.width - AGE_MARGIN.left - AGE_MARGIN.right;
  }

  xOf(timeS) {
    const [fromS, toS] = this.span;
    return AGE_MARGIN.left + (this.widthPx * (timeS - fromS)) / (toS - fromS);
  }

  timeAt(x) {
    const [fromS, toS] = this.span;
    return fromS + ((x - AGE_MARGIN.left) / this.widthPx) * (toS - fromS);
  }

  yOf(ageMs) {
    return AGE_MARGIN.top + (this.surface.height - AGE_MARGIN.top - AGE_MARGIN.bottom) * (1 - ageMs / this.topMs);
  }

  draw({ link, silence, noLink }) {
    const { view, surface } = this;
    byId("receiver").value = view.receiver;
    byId("sender").value = view.sender ?? "";
    showText(byId("age-now"), link ? describeAge(link.ageMs(view.timeS)) : "");
    const halfSlotS = this.run.timeOf(0.5);
    this.lossBefore = link?.losses.findLast((loss) => loss.time_s < view.timeS - halfSlotS);
    this.lossAfter = link?.losses.find((loss) => loss.time_s > view.timeS + halfSlotS);
    byId("loss-back").disabled = !this.lossBefore;
    byId("loss-on").disabled = !this.lossAfter;
    if (showMissing("age-pane", noLink)) return;

    const [fromS, toS] = this.span;
    const teeth = link.births
      .map(({ time_s: timeS, born_s: bornS }, index) => ({
        bornS, startS: Math.max(timeS, fromS), endS: Math.min(link.births[index + 1]?.time_s ?? toS, toS),
      }))
      .filter(({ startS, endS }) => startS < endS);
    const losses = link.losses.filter((loss) => fromS <= loss.time_s && loss.time_s <= toS);
    const counts = [...grouped(losses, causeOf)].map(([cause, { length }]) => [`${OUTCOMES[cause].label}: ${length}`, cause, OUTCOMES[cause].symbol]);
    showLegend("age-legend", [...counts, [losses.length ? "Click a loss to see its cause on the map and in the grid." : "No loss in this time."]]);
    surface.clear();
    const known = teeth.filter(({ bornS }) => Number.isFinite(bornS));
    this.topMs = 1.08 * known.reduce((most, { bornS, endS }) => Math.max(most, 1000 * (endS - bornS)), 10);
    surface.within(AGE_MARGIN.left, 0, this.widthPx, surface.height, () => this.drawPeriods(teeth, silence));
    surface.layer([link, fromS, toS], () => {
      this.drawAxes();
      this.drawTeeth(known);
      for (const loss of losses) this.drawLoss(loss, link);
    });
    const chosen = surface.marks.find(({ loss }) => loss.time_s === view.timeS);
    if (chosen) surface.circle(chosen.x, chosen.y, 8, "accent", 2);
    surface.line([[this.xOf(view.timeS), 2], [this.xOf(view.timeS), this.yOf(0) + 3]], "accent", 1.5);
  }

  drawPeriods(teeth, silence) {
    const { surface, run } = this;
    const shade = (startS, endS, colour, words) => {
      const [left, right] = [this.xOf(startS), this.xOf(endS)];
      surface.box(left, AGE_MARGIN.top, right - left, this.yOf(0) - AGE_MARGIN.top, colour);
      if (words && right - left > 90) surface.text(words, (left + right) / 2, this.yOf(this.topMs / 2));
    };
    if (silence) shade(silence.startS, silence.endS, "wash");
    for (const { bornS, startS, endS } of teeth) {
      if (!Number.isFinite(bornS)) shade(startS, endS, "page", describeAge(bornS));
    }
    if (run.warmup_s > this.span[0]) {
      const x = this.xOf(run.warmup_s);
      surface.line([[x, 0], [x, this.yOf(0)]], "faint", 1, [2, 4]);
      surface.text("warm-up", Math.min(x, AGE_MARGIN.left + this.widthPx) - 4, 5, "faint", "right");
    }
  }

  drawAxes() {
    const { surface } = this;
    for (const ageMs of ticks(0, this.topMs, surface.height / 30)) {
      surface.line([[AGE_MARGIN.left, this.yOf(ageMs)], [AGE_MARGIN.left + this.widthPx, this.yOf(ageMs)]], "line");
      surface.text(this.topMs > 5000 ? `${ageMs / 1000} s` : `${ageMs} ms`, AGE_MARGIN.left - 6, this.yOf(ageMs), "faint", "right");
    }
    surface.timeAxis(...this.span, (timeS) => this.xOf(timeS), this.yOf(0));
  }

  drawTeeth(teeth) {
    const lines = [];
    teeth.forEach(({ bornS, startS, endS }, index) => {
      if (teeth[index - 1]?.endS !== startS) lines.push([]);
      lines.at(-1).push(...[startS, endS].map((timeS) => [this.xOf(timeS), this.yOf(1000 * (timeS - bornS))]));
    });
    for (const points of lines) this.surface.line(points, "text", 1.2);
  }

  /** Where the age is not known, a loss lies on the axis. */
  drawLoss(loss, link) {
    const { surface, run } = this;
    const cause = causeOf(loss);
    const [x, y, size] = [this.xOf(loss.time_s), this.yOf(link.ageMs(loss.time_s - 1e-9) || 0), 3.5];
    const around = (...corners) => corners.map(([dx, dy]) => [x + dx * size, y + dy * size]);
    if (cause === "interference") for (const dy of [-1, 1]) surface.line(around([-0.8, 0.8 * dy], [0.8, -0.8 * dy]), cause, 1.7);
    else if (cause === "half_duplex") surface.polygon(around([0, -1.2], [1.2, 0], [0, 1.2], [-1.2, 0]), cause);
    else if (cause === "too_weak") surface.polygon(around([-1, -1], [1, -1], [0, 1]), cause);
    else if (cause === "refused") surface.box(x - size, y - size, 2 * size, 2 * size, cause);
    else surface.circle(x, y, size, cause);
    surface.marks.push({ x, y, dx: 7, dy: 9, loss, tip: () => describeOutcome(run, loss), click: () => this.goTo(loss) });
  }
}
