// The colours of the map's vehicles. Each way gives the legend's `keys`, and `of(node)`: a colour and its words.

const AGE_STEPS_MS = [50, 100, 200, 500];
const KINDS = 6;

/** `steps` are the lowest values of all classes but the first. */
function scaleOf(steps) {
  const names = [`under ${steps[0]}`, ...steps.map((step, index) => `${step}${steps[index + 1] ? `–${steps[index + 1]}` : " ms or more"}`)];
  return {
    keys: names.map((name, index) => [name, `scale-${index}`, "●"]),
    colour: (value) => `scale-${steps.filter((step) => value >= step).length}`,
  };
}

const uncoloured = (reason) => ({ keys: [[reason]], of: () => ["too_weak", ""] });

const COLOURINGS = {
  age(run, view, { hearing }) {
    const reason = run.lacksLinks("ages");
    if (reason) return uncoloured(reason);
    const [scale, receiver] = [scaleOf(AGE_STEPS_MS), run.ids[view.receiver]];
    const isPartial = run.from_s > 0 || run.recorded_nodes || run.link_nodes;
    const rest = isPartial ? "out of range, or not known" : "out of range";
    return {
      keys: [[`Age at vehicle ${shortened(receiver)}:`], ...scale.keys, [rest, "too_weak", "●"]],
      of(node) {
        if (node === view.receiver) return ["accent", ""];
        const ageMs = run.lacksPair(view.receiver, node) ? NaN : hearing.link(node, view.flow).ageMs(view.timeS);
        return [Number.isFinite(ageMs) ? scale.colour(ageMs) : "too_weak", `Age at ${receiver}: ${describeAge(ageMs)}`];
      },
    };
  },

  rri(run, view) {
    const reason = run.lacks("RRIs", "rri_decided");
    if (reason) return uncoloured(reason);
    const values = run.rri_values_ms;
    const scale = values.length > KINDS
      ? scaleOf([...new Set([1, 2, 3, 4].map((fifth) => values[Math.floor((fifth * values.length) / 5)]))])
      : { keys: values.map((ms, index) => [`${ms} ms`, `kind-${index}`, "●"]), colour: (ms) => `kind-${values.indexOf(ms)}` };
    return {
      keys: [["RRI:"], ...scale.keys, ["no decision recorded", "too_weak", "●"]],
      of(node) {
        const rriMs = run.rriMs(node, view.timeS);
        return rriMs === null ? ["too_weak", "No RRI decision recorded"] : [scale.colour(rriMs), `RRI: ${rriMs} ms`];
      },
    };
  },

  group(run) {
    if (!run.groups.length) return uncoloured("All nodes are alike. Name a group with sim.watch.");
    const colour = (index) => `kind-${Math.min(index, KINDS - 1)}`;
    const keys = run.groups.slice(0, KINDS).map((name, index) => [shortened(name), colour(index), "●"]);
    if (run.groups.length > KINDS) keys[KINDS - 1][0] = `${run.groups.length - KINDS + 1} more groups`;
    return {
      keys: [...keys, ["in none", "too_weak", "●"]],
      of(node) {
        const index = run.group_of[node];
        return index === null ? ["too_weak", "In no group"] : [colour(index), `Group: ${run.groups[index]}`];
      },
    };
  },
};

function describeAge(ageMs) {
  if (ageMs === null) return "not counted";
  return Number.isNaN(ageMs) ? "not known" : `${general(ageMs)} ms`;
}
