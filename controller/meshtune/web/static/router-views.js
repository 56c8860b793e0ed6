// The list of routers, and one router.

import { h } from "./dom.js";
import { linkTable, ranked } from "./link-views.js";
import {
  ago, button, channel, heading, limited, matchesSearch, note, routerLink, searchBox, section, small, table, tag,
} from "./parts.js";
import { routeView } from "./route-view.js";
import { state } from "./state.js";
import { counted, mbps } from "./text.js";

const urgency = (node) => (node.online ? Math.min(node.warnings.length, 1) : 2);

function condition(node) {
  if (!node.online) return tag("offline", "bad");
  return node.warnings.length ? tag(counted(node.warnings.length, "warning"), "warn") : tag("online", "good");
}

export function routersView() {
  const found = state.mesh.nodes.filter((node) => matchesSearch(node.id)).sort((a, b) => urgency(b) - urgency(a));
  const withRates = state.mesh.objective === "throughput";
  const rates = new Map(state.mesh.routes.map((route) => [route.node, route.path_mbps]));
  const headings = ["Router", "Channels", ...(withRates ? [">Est. Mbit/s"] : []), ">State"];
  const onAir = (radio) => radio.channel && channel(radio.channel, radio.width_mhz);
  const row = (node) => [
    [routerLink(node.id), node.gateway && h("span", { class: "small unbroken" }, "gateway")],
    h("span", { class: "channels" }, node.radios.map(onAir)),
    ...(withRates ? [mbps(rates.get(node.id) ?? null)] : []),
    condition(node),
  ];
  return h(
    "section",
    {},
    searchBox("Find a router"),
    found.length
      ? limited("routers", found, (nodes) => table(headings, nodes.map(row)))
      : small(state.mesh.nodes.length ? "No router matches." : "No router has reported yet."),
  );
}

function lockButton(node, radio) {
  if (radio.pinned && !radio.locked) return null;
  const verb = radio.locked ? "Unlock" : "Lock";
  const attributes = { value: `${node.id}/${radio.name}`, "aria-label": `${verb} ${radio.name}`, disabled: !!state.lost };
  return button(verb, verb.toLowerCase(), attributes);
}

// These stand below the table, whose columns are too narrow for sentences.
function radioFacts(radio) {
  return small(
    h("strong", {}, radio.name),
    ` ${[radio.mac, radio.owner, radio.country].filter(Boolean).join(" · ")}.`,
    radio.pinned && ` Pinned: ${radio.pinned}.`,
    radio.locked && ` Locked on channel ${radio.locked}.`,
    radio.scan_barred && ` Does not scan: ${radio.scan_barred}.`,
  );
}

export function routerView(name) {
  const node = state.nodes.get(name);
  if (!node) return note(`The controller knows no router called ${name}.`);
  const links = state.mesh.links.filter((link) => link.a === name || link.b === name);
  const moves = state.proposal?.moves.filter((move) => move.node === name) ?? [];
  const radioRow = (radio) => {
    const move = moves.find((each) => each.radio === radio.name);
    return [
      radio.name,
      channel(radio.channel, radio.width_mhz),
      ...(moves.length ? [move ? channel(move.to_channel, move.to_width_mhz) : "stays"] : []),
      lockButton(node, radio),
    ];
  };
  return [
    h(
      "section",
      {},
      heading(name, node.gateway && tag("gateway"), node.online ? tag("online", "good") : condition(node)),
      small(
        `Last heard ${ago(node.heard_at, state.mesh.measured_at)}.`,
        node.outdoor !== null && (node.outdoor ? " It is outdoors." : " It is indoors."),
        node.login !== name && ` Its agent logs in as ${node.login}.`,
        node.version && ` Agent ${node.version}.`,
        !node.surveyed && " It gives no position, so the map places it by its links.",
      ),
      node.warnings.map((warning) => note(warning.text, warning.kind === "offline" ? "bad" : "warn")),
    ),
    routeView(node),
    section(
      "Radios",
      table(["Radio", ">Channel", ...(moves.length ? [">Proposed"] : []), ">Lock"], node.radios.map(radioRow)),
      node.radios.map(radioFacts),
    ),
    links.length > 0 && section("Links", linkTable(ranked(links))),
    h("section", {}, h("div", { class: "buttons" }, button("Forget this router", "forget", { value: name, disabled: !!state.lost }))),
  ];
}
