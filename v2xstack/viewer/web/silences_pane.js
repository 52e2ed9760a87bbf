// The list of the worst silences, one for each link.

const MOST_SILENCES = 30;

class SilencesPane {
  constructor(run, view) {
    Object.assign(this, { run, view });
    const causes = Object.keys(OUTCOMES).filter((cause) => run.worst.some((silence) => silence.cause === cause));
    byId("cause").append(...causes.map((cause) => new Option(`Mainly ${OUTCOMES[cause].label}`, cause)));
    byId("flow").append(...run.flows.map((name, flow) => new Option(`Flow ${name}`, flow)));
    byId("cause").hidden = causes.length < 2;
    byId("flow").hidden = run.flows.length < 2;
    byId("cause").onchange = byId("flow").onchange = () => {
      const filters = { cause: byId("cause").value, flow: Number(byId("flow").value) };
      const [worst] = run.worstOf(filters);
      view.change({ ...filters, ...(worst && View.ofSilence(worst)) });
    };
  }

  draw() {
    const { run, view } = this;
    const silences = run.worstOf(view).slice(0, MOST_SILENCES);
    byId("cause").value = view.cause;
    byId("flow").value = view.flow;
    showMissing("silences-pane", run.lacksLinks("silences") || (silences.length ? "" : "No link has such a silence."));
    fill(byId("silences"), silences, (silence) => this.entry(silence, silences[0]));
    byId("silences").querySelectorAll("button").forEach((button, index) => {
      const { node, sender, start_s: startS, end_s: endS } = silences[index];
      button.ariaPressed = node === view.receiver && sender === view.sender && startS <= view.timeS && view.timeS <= endS;
    });
  }

  entry(silence, longest) {
    const lengthMs = ({ start_s: startS, end_s: endS }) => 1000 * (endS - startS);
    const [sender, receiver] = [silence.sender, silence.node].map((node) => this.run.ids[node]);
    const span = (className, ...children) => element("span", { className }, ...children);
    const bar = tinted(span("bar"), silence.cause);
    bar.style.width = `${(100 * lengthMs(silence)) / lengthMs(longest)}%`;
    const button = element(
      "button",
      {
        title: `Vehicle ${receiver} heard nothing from vehicle ${sender}`,
        onclick: () => this.view.change({ ...View.ofSilence(silence), isPlaying: false }),
      },
      span("row", span("pair", `${sender} → ${receiver}`), element("b", {}, `${silence.is_open ? "≥ " : ""}${fixed(lengthMs(silence), 0)} ms`)),
      bar,
      span("row hint", span("cause", OUTCOMES[silence.cause].label), span("start", `from ${seconds(silence.start_s)} s`)),
    );
    return element("li", {}, button);
  }
}
