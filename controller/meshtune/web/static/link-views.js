// The list of links, and one link.

import { h } from "./dom.js";
import {
  anchor, channel, heading, limited, matchesSearch, note, routerLink, searchBox, section, small, table, tag,
} from "./parts.js";
import { isLink, state } from "./state.js";
import { decibels, duration, mbps, percent } from "./text.js";

export const isDown = (link) => link.channel === null || link.peered === false;

const nameOf = (link) => `${link.a} – ${link.b}`;
const merit = (link) => (isDown(link) ? -1000 : (link.sinr_db ?? -999));

function condition(link) {
  if (isDown(link)) return tag("down", "bad");
  return link.operative ? tag("operative", "good") : tag("not operative", "warn");
}

export function linkTable(links) {
  const row = (link) => [
    anchor(nameOf(link), "link", link.a, link.b),
    channel(link.channel, 20, "none"),
    decibels(link.sinr_db),
    condition(link),
  ];
  return table(["Link", "Channel", ">SINR", ">State"], links.map(row));
}

export function linksView() {
  const found = state.mesh.links.filter((link) => matchesSearch(nameOf(link))).sort((a, b) => merit(a) - merit(b));
  const threshold = decibels(state.mesh.sinr_threshold_db);
  return h(
    "section",
    {},
    searchBox("Find a link"),
    small(
      `Worst first. A link is operative if its SINR reaches ${threshold} with every radio sending. `,
      "One that is not still works, by taking turns with the routers that interfere.",
    ),
    found.length
      ? limited("links", found, linkTable)
      : small(state.mesh.links.length ? "No link matches." : "No link has been found yet."),
  );
}

export function linkView(...names) {
  const listed = state.mesh.links.find((link) => isLink(link, names));
  if (!listed) return note(`There is no link between ${names.join(" and ")}.`);
  const detail = state.link && isLink(state.link, names) ? state.link : null;
  const link = detail ?? listed;
  const proposed = state.proposal?.links.find((each) => isLink(each, names));
  const planRow = (title, each) => [
    title,
    channel(each.channel, 20, "none"),
    decibels(each.sinr_db),
    `${mbps(each.capacity_mbps)} Mbit/s`,
  ];
  return [
    h(
      "section",
      {},
      heading([routerLink(link.a), " – ", routerLink(link.b)], condition(link)),
      table(
        ["Plan", "Channel", ">SINR", ">Capacity"],
        [planRow("Running", link), ...(proposed ? [planRow("Proposed", proposed)] : [])],
      ),
      small(`It is operative from ${decibels(state.mesh.sinr_threshold_db)}. Capacity is an estimate.`),
    ),
    detail && [adviceView(detail), signalView(detail), interferenceView(detail)],
  ];
}

function adviceView({ advice, operative }) {
  const nothing = operative ? "Nothing is needed, and no change would gain it much." : "Nothing stands out.";
  return section("What would help", (advice.length ? advice : [nothing]).map((text) => note(text)));
}

function signalView({ a, b, signals, ends }) {
  const direction = (tx, rx) => {
    const heard = signals.filter((signal) => signal.tx === tx);
    const reading = (signal) => [
      h("div", {}, decibels(signal.rss_dbm, "dBm")),
      small(`${signal.band} GHz, ${duration(signal.age_s)} ago`),
    ];
    const end = ends.find((each) => each.node === rx);
    return [
      `${tx} → ${rx}`,
      heard.length ? heard.map(reading) : h("span", { class: "muted" }, "never heard"),
      end && [decibels(end.noise_dbm, "dBm"), small(`${percent(end.busy_share)} busy`)],
      end && decibels(end.sinr_db),
    ];
  };
  return section("Signal", table(["Direction", ">Signal", ">Noise", ">SINR"], [direction(a, b), direction(b, a)]));
}

function interferenceView({ channel: number, interferers }) {
  if (number === null) return null;
  if (!interferers.length) return section("Who interferes most", small("No other router is heard on this channel."));
  const row = (each) => [routerLink(each.node), decibels(each.rss_dbm, "dBm"), percent(each.share)];
  return section(
    "Who interferes most",
    table(["Router", ">Signal", ">Share"], interferers.map(row)),
    small(`At ${interferers[0].heard_by}, the worse end, as a share of all interference and noise there.`),
  );
}
