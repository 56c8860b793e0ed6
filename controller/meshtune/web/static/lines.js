// The lines that a map draws for a plan, from the bottom up.
//
// A line has: a, b, channel, width_mhz, kind and opens (the page that a click leads to). Routes and cables
// also have a load: how full they are, from 0 to 1.

import { isDown, state } from "./state.js";

const pairOf = (a, b) => JSON.stringify([a, b].sort());

export function linesOf({ links, routes }) {
  const { objective } = state.mesh;
  const linkLine = (link) => ({ ...link, kind: kindOf(link, objective), opens: ["link", link.a, link.b] });
  if (objective !== "throughput") return links.map(linkLine);

  const designated = new Set(links.map(({ a, b }) => pairOf(a, b)));
  const routeLine = ({ node: a, next_hop: b, channel, width_mhz, fullness }) => ({
    a,
    b,
    channel,
    width_mhz,
    kind: channel === null ? "cable" : "route",
    load: fullness,
    // Only a designated link has a page, so any other hop leads to the router that takes it.
    opens: channel !== null && designated.has(pairOf(a, b)) ? ["link", a, b] : ["router", a],
  });
  const idle = links.filter((link) => !isDown(link) && !link.routers_carried);
  const busiestFirst = routes.map(routeLine).sort((a, b) => b.load - a.load);
  // A route is only predicted, so a link that is known to be down is drawn over it.
  return [...idle.map(linkLine), ...busiestFirst, ...links.filter(isDown).map(linkLine)];
}

function kindOf(link, objective) {
  if (isDown(link)) return "down";
  if (objective === "throughput") return "kept";
  return objective === "operative" && !link.operative ? "dashed" : "solid";
}
