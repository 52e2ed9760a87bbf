// Opens the run, and draws every pane whenever the view changes.

class Viewer {
  constructor(run) {
    this.run = run;
    this.view = new View(run, () => this.refresh());
    const kinds = { Transport, SilencesPane, MapPane, GridPane, AgePane, WhyPane, DecisionsPane };
    this.panes = Object.fromEntries(Object.entries(kinds).map(([name, Pane]) => [name, new Pane(run, this.view)]));
    document.title = `${run.name} · v2xstack`;
    showText(byId("name"), run.name);
    showText(byId("summary"), (byId("summary").title = run.summary));
    showNotes(run.notes);
    const main = document.querySelector("main");
    main.classList.toggle("lacks-links", Boolean(run.lacksLinks("")));
    main.classList.toggle("shows-area", !run.isLoneRoad);
    const observer = new ResizeObserver(() => this.refresh());
    for (const canvas of main.querySelectorAll("canvas")) observer.observe(canvas);
    matchMedia("(prefers-color-scheme: dark)").onchange = () => {
      themeColours.clear();
      this.refresh();
    };
  }

  /** `drawn` resolves once the panes show the newest view. */
  refresh() {
    this.isStale = true;
    this.drawn = (this.drawn ?? Promise.resolve()).then(async () => {
      while (this.isStale) {
        this.isStale = false;
        const moment = await this.moment({ ...this.view });
        if (!this.isStale) for (const pane of Object.values(this.panes)) pane.draw(moment);
      }
    }).catch(fail);
  }

  /** What the panes share at the cursor. */
  async moment({ receiver, sender, flow, decider, timeS }) {
    const { run } = this;
    const hearing = await run.hearing(receiver);
    const unchosen = "Choose a sender: click a silence or a packet in the grid, or Shift-click a vehicle.";
    const noLink = run.lacksLinks("a link") || (sender === null ? unchosen : run.lacksPair(receiver, sender));
    const role = run.has("link") ? "receiver" : "vehicle";
    const moment = { hearing, noLink, roles: [{ role, node: receiver }], decider: decider ?? receiver };
    moment.decidersEvents = await run.eventsOf(moment.decider);
    if (sender !== null) moment.roles.push({ role: "sender", node: sender });
    if (noLink) return moment;

    const link = hearing.link(sender, flow);
    link.follow(await run.eventsOf(sender));
    const [silence, explanation] = [link.silenceAt(timeS), new Explanation(link)];
    if (silence) silence.sentences ??= await explanation.ofSilence(silence);
    const isUnknown = !silence && Number.isNaN(link.ageMs(timeS));
    const unknown = [`Nothing is known of this link at t = ${seconds(timeS)} s: it has had no event since t = ${seconds(run.from_s)} s.`];
    const sentences = silence?.sentences ?? (isUnknown ? unknown : explanation.notCounted(timeS));
    const latest = [link.packets, link.drops].flatMap((events) => lastUpTo(events, timeS) ?? []).sort(inTraceOrder).at(-1);
    const last = silence && latest?.time_s >= silence.startS ? latest : undefined;
    if (last?.cause === "interference" && isLoss(last) && last.interferer !== null && last.interferer !== receiver) {
      moment.roles.push({ role: "interferer", node: last.interferer });
    }
    return { ...moment, link, silence, sentences, last };
  }
}

const showNotes = (notes) => fill(byId("notes"), notes, (note) => element("li", {}, note));

function fail(error) {
  showNotes([`The page failed, so what it shows may be wrong: ${error}`]);
  console.error(error);
}

const opened = Run.open().then((run) => {
  const viewer = new Viewer(run);
  viewer.refresh();
  return viewer;
}).catch(fail);
