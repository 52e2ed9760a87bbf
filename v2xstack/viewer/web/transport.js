// The time cursor's controls, and the keys.

const BIG_STEP_S = 0.1;

class Transport {
  constructor(run, view) {
    Object.assign(this, { run, view });
    Object.assign(byId("scrubber"), { min: run.slotsAt(run.from_s), max: run.slotsAt(run.to_s) });
    byId("scrubber").oninput = ({ target }) => view.change({ timeS: run.timeOf(target.valueAsNumber), isPlaying: false });
    byId("play").onclick = () => this.toggle();
    byId("back").onclick = (event) => this.step(-1, event);
    byId("forward").onclick = (event) => this.step(1, event);
    addEventListener("keydown", (event) => this.press(event));
  }

  step(direction, { shiftKey }) {
    const stepS = shiftKey ? BIG_STEP_S : this.run.timeOf(1);
    this.view.change({ timeS: this.view.timeS + direction * stepS, isPlaying: false });
  }

  toggle() {
    const { run, view } = this;
    view.change({ isPlaying: !view.isPlaying, timeS: !view.isPlaying && view.timeS >= run.to_s ? run.from_s : view.timeS });
    cancelAnimationFrame(this.frame);
    // The cursor rests on slots, so slow playing needs a clock of its own.
    let [lastMs, aheadS] = [null, 0];
    const play = (nowMs) => {
      if (!view.isPlaying) return;
      const timeS = view.timeS + aheadS + (Number(byId("speed").value) * (nowMs - (lastMs ?? nowMs))) / 1000;
      view.change({ timeS, isPlaying: timeS < run.to_s });
      [lastMs, aheadS, this.frame] = [nowMs, timeS - view.timeS, requestAnimationFrame(play)];
    };
    this.frame = requestAnimationFrame(play);
  }

  press(event) {
    const button = (id) => () => byId(id).click();
    const action = {
      ArrowLeft: () => this.step(-1, event),
      ArrowRight: () => this.step(1, event),
      Home: () => this.view.change({ timeS: this.run.from_s }),
      End: () => this.view.change({ timeS: this.run.to_s }),
      " ": button("play"),
      n: button("loss-on"),
      p: button("loss-back"),
      "+": button("map-in"),
      "=": button("map-in"),
      "-": button("map-out"),
    }[event.key];
    const isForList = event.target instanceof HTMLSelectElement && !["ArrowLeft", "ArrowRight"].includes(event.key);
    if (!action || isForList || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }

  draw() {
    const { run, view } = this;
    byId("scrubber").value = run.slotsAt(view.timeS);
    showText(byId("clock"), `t = ${seconds(view.timeS)} s`);
    showText(byId("play"), view.isPlaying ? "Pause" : "Play");
  }
}
