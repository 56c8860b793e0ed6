// The last week of the mesh, and of one link.

import { charts } from "./charts.js";
import { section, small } from "./parts.js";
import { state } from "./state.js";
import { bitRate, decibels, mbps, milliseconds, percent, whole } from "./text.js";

const TRAFFIC = { key: "traffic_mbps", title: "Traffic, Mbit/s", text: mbps };
const RETRIES = { key: "retry_share", title: "Retries", text: percent };
const OF_MESH = [
  { key: "router_mbps", title: "Mbit/s a router, estimated", text: mbps },
  { key: "routers_online", title: "Routers online", text: whole },
  TRAFFIC,
  { key: "busy_share", title: "Busiest channel", text: percent },
  RETRIES,
];
const OF_LINK = [
  { key: "bit_rate_mbps", title: "Bit rate, Mbit/s", text: bitRate },
  { key: "rss_dbm", title: "Signal, dBm", text: (dbm) => (dbm === null ? "–" : decibels(dbm, "").trim()), floor: 5 },
  TRAFFIC,
  { key: "busy_share", title: "Channel busy", text: percent },
  RETRIES,
  { key: "rtt_ms", title: "Round trip", text: milliseconds },
];

// The series that was fetched for another page must not show under this one's name.
const series = () => (state.series?.route === JSON.stringify(state.route) ? state.series : null);

export function weekView() {
  const isTrouble = (sample) => sample.links_down > 0 || sample.routers_online < sample.routers;
  return section(
    "The last week",
    small("A dashed line marks a rollout. While a router or a link was down, the chart is red."),
    series() && charts(series(), OF_MESH, isTrouble),
  );
}

export function linkWeekView() {
  return section(
    "The last week",
    small("A dashed line marks a rollout that moved one of its routers. While it was down, the chart is red."),
    series() && charts(series(), OF_LINK, (sample) => !sample.up),
  );
}
