// Which of the controller's measures are shown. Those of another objective would mislead: a plan for
// throughput may well lower the capacity of links that carry nothing.

import { h } from "./dom.js";
import { small, table } from "./parts.js";
import { bitRate, mbps, milliseconds, percent, whole } from "./text.js";

const MEAN_LINK = { key: "mean_capacity_mbps", name: () => "Mean link, Mbit/s", text: mbps };
const WEAKEST_LINKS = { key: "p10_capacity_mbps", name: () => "Weakest tenth, Mbit/s", text: mbps };

// The first of each list is what the objective maximises.
const MEASURES = {
  throughput: [
    { key: "router_mbps", name: () => "Mbit/s a router, all at once", text: mbps },
    { key: "typical_router_mbps", name: () => "Typical path, Mbit/s", text: mbps },
  ],
  capacity: [MEAN_LINK, WEAKEST_LINKS],
  operative: [
    { key: "operative", name: (links) => `Operative links, of ${whole(links)}`, text: whole },
    MEAN_LINK,
    WEAKEST_LINKS,
  ],
};

export function comparison({ objective, running, proposed }) {
  const row = ({ key, name, text }) => {
    const ratio = running[key] >= 0.005 ? proposed[key] / running[key] : null;
    const tone = ratio >= 1.05 ? "good" : ratio < 0.95 && "bad";
    const gain = ratio !== null && h("strong", { class: tone }, `${ratio.toFixed(1)}×`);
    return [name(running.links), text(running[key]), h("strong", {}, text(proposed[key])), gain];
  };
  const title = objective === "operative" ? "Measure" : "Estimate";
  return table([title, ">Today", ">Proposed", ">Gain"], MEASURES[objective].map(row));
}

export function promise({ objective, running, proposed }) {
  const [{ key, name, text }] = MEASURES[objective];
  return `${name(running.links)}: an estimated ${text(proposed[key])}, against ${text(running[key])} today.`;
}

const FIGURES = [
  { key: "router_mbps", name: "Mbit/s a router", text: mbps },
  { key: "bit_rate_mbps", name: "Median bit rate", text: bitRate },
  { key: "retry_share", name: "Retries", text: percent },
  { key: "loss_share", name: "Loss", text: percent },
  { key: "rtt_ms", name: "Round trip", text: milliseconds },
  { key: "busy_share", name: "Busiest channel", text: percent },
  { key: "traffic_mbps", name: "Traffic, Mbit/s", text: mbps },
];

export function beforeAndAfter({ before, after, predicted_router_mbps: predicted }) {
  if (!after.links) return small("The agents measured nothing, so only the model says that this plan helps.");
  const row = ({ key, name, text }) =>
    [name, text(before[key]), key === "router_mbps" && mbps(predicted), h("strong", {}, text(after[key]))];
  const basis = after.bit_rate_mbps === null ? "the signal, as the links were idle" : "the measured bit rates";
  return [
    table(["", ">Before", ">Predicted", ">After"], FIGURES.filter(({ key }) => after[key] !== null).map(row)),
    small(after.router_mbps !== null && `Mbit/s a router is worked out from ${basis}. `, "The agents measure the rest."),
  ];
}
