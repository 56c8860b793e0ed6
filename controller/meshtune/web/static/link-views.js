// The list of links, and one link.

import { h } from "./dom.js";
import {
  anchor, button, channel, channelText, heading, limited, matchesSearch, note, routerLink, searchBox, section,
  small, table, tag,
} from "./parts.js";
import { isDown, isLink, state } from "./state.js";
import { bitRate, counted, decibels, duration, mbps, milliseconds, percent } from "./text.js";
import { linkWeekView } from "./week-views.js";

const SINR = { title: ">SINR", text: (link) => decibels(link.sinr_db) };
const CAPACITY = { title: ">Capacity", text: (link) => `${mbps(link.capacity_mbps)} Mbit/s` };
const CARRIES = { title: ">Carries", text: ({ routers_carried: count }) => (count ? counted(count, "router") : "–") };
const FULL = { title: ">Full", text: (link) => (link.routers_carried && !isDown(link) ? gauge(link.fullness) : "–") };

function gauge(share) {
  const bar = h("i", { class: share >= 0.9 && "full", style: { width: `${Math.round(100 * share)}%` } });
  return [h("span", { class: "gauge", "aria-hidden": "true" }, bar), h("span", {}, percent(share))];
}

// How each objective sees a link. Lists show the first column, and put the lowest rank first.
const OUTLOOKS = {
  throughput: {
    columns: [FULL, CARRIES],
    rank: (link) => -link.fullness - link.routers_carried / 1e6,
    condition: () => tag("up", "good"),
    ofList: () =>
      "Links that are down come first, then the fullest when every router takes all that it can. " +
      "A dash marks a link that no route is predicted to use. Plans keep it all the same.",
    ofLink: () =>
      "Both are predictions. Full is the airtime that its busier radio needs when every router takes all it can.",
  },
  capacity: {
    columns: [CAPACITY],
    rank: (link) => link.capacity_mbps,
    condition: () => tag("up", "good"),
    ofList: () => "Worst first. Capacity is an estimate, with every link busy.",
    ofLink: () => "Capacity is an estimate, with every link busy.",
  },
  operative: {
    columns: [SINR, CAPACITY],
    rank: (link) => link.sinr_db ?? -999,
    condition: (link) => (link.operative ? tag("operative", "good") : tag("not operative", "warn")),
    ofList: (threshold) =>
      `Worst first. A link is operative if its SINR reaches ${threshold} with every radio sending. ` +
      "One that is not still works, by taking turns with the routers that interfere.",
    ofLink: (threshold) => `It is operative from ${threshold}. Capacity is an estimate.`,
  },
};

const outlook = () => OUTLOOKS[state.mesh.objective];
const nameOf = (link) => `${link.a} – ${link.b}`;
const channelOf = (link) => channel(link.channel, link.width_mhz, "none");
const condition = (link) => (isDown(link) ? tag("down", "bad") : outlook().condition(link));

export function ranked(links) {
  const { rank } = outlook();
  return links.toSorted((a, b) => isDown(b) - isDown(a) || rank(a) - rank(b));
}

export function linkTable(links) {
  const [{ title, text }] = outlook().columns;
  const row = (link) => [anchor(nameOf(link), "link", link.a, link.b), channelOf(link), text(link), condition(link)];
  return table(["Link", "Channel", title, ">State"], links.map(row));
}

export function linksView() {
  const found = ranked(state.mesh.links.filter((link) => matchesSearch(nameOf(link))));
  return h(
    "section",
    {},
    searchBox("Find a link"),
    small(outlook().ofList(decibels(state.mesh.sinr_threshold_db))),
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
  const { columns, ofLink } = outlook();
  const planRow = (title, each) => [title, channelOf(each), ...columns.map(({ text }) => text(each))];
  return [
    h(
      "section",
      {},
      heading([routerLink(link.a), " – ", routerLink(link.b)], condition(link)),
      table(
        ["Plan", "Channel", ...columns.map(({ title }) => title)],
        [planRow("Today", link), ...(proposed ? [planRow("Proposed", proposed)] : [])],
      ),
      small(ofLink(decibels(state.mesh.sinr_threshold_db))),
    ),
    detail && [adviceView(detail), measuredView(detail), signalView(detail), interferenceView(detail), linkWeekView()],
  ];
}

function adviceView({ a, b, advice, operative, better_channel: better }) {
  const nothing = operative ? "Nothing is needed, and no change would gain it much." : "Nothing stands out.";
  const disabled = !!state.lost || state.status.activity === "rolling-out";
  const move = ({ channel: number, width_mhz: width }) =>
    button(`Propose a move to ${channelText(number, width)}`, "move", { value: `${a}/${b}/${number}`, disabled });
  return section(
    "What would help",
    (advice.length ? advice : [nothing]).map((text) => note(text)),
    better && h("div", { class: "buttons" }, move(better)),
  );
}

function measuredView({ a, b, channels }) {
  if (!channels.length) return section("Measured", small("Its agents report no figures for it just now."));
  const row = (title, cell) => [title, ...channels.map(cell)];
  const rate = (way) => (each) =>
    [bitRate(each[`${way}_mbps`]), small(`model: ${bitRate(each[`expected_${way}_mbps`])}`)];
  return section(
    "Measured",
    table(
      ["Channel", ...channels.map((each) => `>${channelText(each.channel, each.width_mhz)}`)],
      [
        row(`${a} → ${b}, Mbit/s`, rate("forward")),
        row(`${b} → ${a}, Mbit/s`, rate("reverse")),
        row("Retries", (each) => percent(each.retry_share)),
        row("Loss", (each) => percent(each.loss_share)),
        row("Round trip", (each) => milliseconds(each.rtt_ms)),
        row("Channel busy", (each) => percent(each.busy_share)),
        row("Traffic, Mbit/s", (each) => mbps(each.traffic_mbps)),
      ],
    ),
    small("A bit rate is known only while the link carries traffic. Plans then use it in place of the model's."),
  );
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
  return section(
    "Signal",
    table(["Direction", ">Signal", ">Noise", ">SINR"], [direction(a, b), direction(b, a)]),
    state.mesh.objective !== "operative" && small("SINR is the worst case, with every radio sending at once."),
  );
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
