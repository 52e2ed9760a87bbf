// The words of `explain` for the selected link at the cursor.

class WhyPane {
  constructor(run, view) {
    Object.assign(this, { run, view });
  }

  draw({ link, silence, sentences, last, noLink }) {
    const { run, view } = this;
    if (showMissing("why-pane", noLink)) return;
    showSentences(byId("why"), sentences);
    showText(byId("why-caveat"), this.caveat(link, silence));
    showText(tinted(byId("last-packet"), last ? causeOf(last) : "unknown"), last ? `Its last packet. ${describeOutcome(run, last)}` : "");
    const [node, sender] = [view.receiver, view.sender].map((each) => run.shell.ids[each]);
    const flow = view.flow ? ` --flow ${run.shell.flows[view.flow]}` : "";
    showText(byId("command"), `v2xstack trace explain --node ${node} --from ${sender} --at ${seconds(view.timeS)}${flow} ${run.shell.file}`);
  }

  /** What the words cannot know. */
  caveat(link, silence) {
    const { run } = this;
    if (!silence) return "";
    if ((silence.isCutShort && run.starts_late) || (!silence.endedBy && run.ends_early)) {
      return "The page holds only a part of this silence. The command below explains all of it.";
    }
    if (!run.follows(link.sender)) return `The sender's drops and choices need --trace-node ${run.shell.ids[link.sender]}.`;
    return run.lacks("the sender's drops", "packet_dropped");
  }
}
