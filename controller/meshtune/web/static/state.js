// What the page knows, and keeping it fresh. The small status says which larger documents have changed.

import { get, getIfAny } from "./api.js";
import { isSprawling, usualLinkM } from "./camera.js";

const ROWS_AT_FIRST = 50;
const MOST_EVENTS = 10_000;
const SERIES_EVERY_S = 10;

export const state = {
  // From the controller
  status: null,
  mesh: null,
  proposal: null,
  rollout: null,
  events: [],
  pastRollouts: [],
  link: null,
  series: null, // for the charts of the present page
  nodes: new Map(),
  colours: new Map(),
  usualLinkM: null,
  lost: null, // why the controller cannot be asked
  // From the operator
  route: { page: "plan", names: [] },
  showing: null,
  layout: null, // until chosen, by the operator or to suit the mesh
  channel: null,
  search: "",
  rows: new Map(), // for each long list, how much of it to show
  openWaves: new Map(),
  answer: null, // to the last order, where the page does not show its result
  refusal: null,
};

export const rowsOf = (list) => state.rows.get(list) ?? ROWS_AT_FIRST;
export const isDown = (link) => link.channel === null || link.up === false;
export const isLink = (link, [a, b]) => (link.a === a && link.b === b) || (link.a === b && link.b === a);

const versions = new Map();

// Fetches a document unless this version of it is held already.
async function keep(name, version, load) {
  const key = JSON.stringify(version);
  if (versions.get(name)?.key !== key) versions.set(name, { key, document: await load() });
  return versions.get(name).document;
}

export async function refresh() {
  const status = await get("status");
  const { page, names } = state.route;
  const { proposal: proposed, rollout: latest, measured_at: measuredAt } = status;
  const layout = state.layout ?? "positions";
  const eventCount = Math.min(rowsOf("history") + 1, MOST_EVENTS);
  const linkPath = page === "link" ? `links/${names.map(encodeURIComponent).join("/")}` : null;
  const seriesPath = page === "week" ? "series" : linkPath && `${linkPath}/series`;
  const route = JSON.stringify(state.route);
  const seriesVersion = [route, status.last_event, Math.floor(status.now / SERIES_EVERY_S)];
  const [mesh, proposal, rollout, history, link, past, series] = await Promise.all([
    keep("mesh", [measuredAt, status.last_event, layout], () => get(`mesh?layout=${layout}`)),
    proposed && keep("proposal", [proposed.id, proposed.made_at], () => getIfAny("proposal")),
    // The steps can lag behind the status, so they are asked for until the two agree.
    latest && keep("rollout", isFinal(state.rollout, latest) ? latest : status.now, () => getIfAny("rollout")),
    keep("history", [status.last_event, eventCount], () => get(`history?limit=${eventCount}`)),
    linkPath && keep("link", [measuredAt, linkPath], () => getIfAny(linkPath)),
    keep("past", [latest?.id, latest?.state], () => get("rollouts?limit=5")),
    seriesPath && keep("series", seriesVersion, async () => ({ route, ...(await get(seriesPath)) })),
  ]);
  if (state.layout === null && isSprawling(mesh)) {
    state.layout = "links";
    return refresh();
  }
  if (mesh !== state.mesh) {
    state.usualLinkM = usualLinkM(mesh);
    state.nodes = new Map(mesh.nodes.map((node) => [node.id, node]));
    state.colours = new Map(mesh.channels.map(({ channel, colour }) => [channel, colour]));
  }
  Object.assign(state, { status, mesh, proposal, rollout, link, series, lost: null });
  Object.assign(state, { events: history.events, pastRollouts: past.rollouts });
}

function isFinal(held, latest) {
  return held?.id === latest.id && !held.active;
}
