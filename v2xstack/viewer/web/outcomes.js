// What became of a packet: each outcome's name, symbol and words. Its colour in style.css has its key.

const OUTCOMES = {
  received: { label: "received", symbol: "■" },
  interference: { label: "interference", symbol: "✕" },
  half_duplex: { label: "half duplex", symbol: "◆" },
  too_weak: { label: "too weak", symbol: "▼" },
  refused: { label: "refused", symbol: "■" },
  dropped: { label: "dropped", symbol: "●" },
  nothing_sent: { label: "nothing sent" },
};

const causeOf = (event) => (event.event === "packet_dropped" ? "dropped" : event.cause);

/** For a link event or a drop. */
function describeOutcome(run, event) {
  const when = `At t = ${seconds(event.time_s)} s`;
  if (event.event === "packet_dropped") return `${when}: dropped unsent (${event.cause}), since ${event.why}.`;
  const parts = [event.cause === "received" ? "received" : `lost (${OUTCOMES[event.cause].label})`];
  if (event.already_delivered) parts.push("but an earlier copy had got through");
  if (!event.in_range) parts.push("on a link that no metric counts");
  if (event.has_levels) parts.push(`${fixed(event.power_dbm, 2)} dBm from ${fixed(event.distance_m, 1)} m`);
  if (event.has_levels && event.outcome !== "half_duplex") parts.push(`SINR ${fixed(event.sinr_db, 2)} dB`);
  if (event.interferer !== null) {
    parts.push(`strongest interferer ${run.ids[event.interferer]} at ${fixed(event.interferer_dbm, 2)} dBm`);
  }
  return `${when}: ${parts.join(", ")}.${event.has_levels ? "" : " A page with fewer links has its SINR too."}`;
}
