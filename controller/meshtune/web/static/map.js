// Today's map and the proposed one, with their toolbar.

import { Camera } from "./camera.js";
import { byId, narrow, show } from "./dom.js";
import { steer } from "./gestures.js";
import { showLegend } from "./legend.js";
import { linesOf } from "./lines.js";
import { paint } from "./painter.js";
import { button, channelText, hashOf } from "./parts.js";
import { isUnderWay } from "./rollout-view.js";
import { isLink, state } from "./state.js";
import { timeOfDay } from "./text.js";

const READABLE_LINK_PX = 70;
const SHOWINGS = { running: "Today", proposed: "Proposed", both: "Side by side" };
const NODE_FIRST_PX = 9;
const ROUTE_FIRST_PX = 4;

const camera = new Camera();
const figures = { running: byId("running"), proposed: byId("proposed") };
const scenes = {};
let drawingSoon = false;
let laidOutBy = null;

for (const [name, figure] of Object.entries(figures)) {
  steer(figure.querySelector("canvas"), camera, { find: (...where) => find(scenes[name], ...where), redraw });
  new ResizeObserver(redraw).observe(figure);
}

export function showMap() {
  const { mesh, proposal, rollout, link, route, nodes, colours } = state;
  const choices = Object.keys(SHOWINGS).slice(0, narrow.matches ? 2 : 3);
  const chosen = choices.includes(state.showing) ? state.showing : choices.at(-1);
  const showing = proposal ? chosen : "running";
  figures.running.hidden = showing === "proposed";
  figures.proposed.hidden = showing === "running";
  show(figures.running.querySelector("figcaption"), rollout?.active ? "Now" : "Today");
  show(figures.proposed.querySelector("figcaption"), proposal && `Proposed: plan ${proposal.id}`);
  const choice = (name) => button(SHOWINGS[name], "show", { value: name, "aria-pressed": `${name === showing}` });
  show(byId("showing"), proposal && choices.map(choice));
  show(byId("as-of"), `As of ${timeOfDay(mesh.measured_at)}`);
  const lines = { running: linesOf(mesh), proposed: proposal ? linesOf(proposal) : [] };
  const bottleneckOf = (plan) => mesh.objective === "throughput" && plan?.bottleneck?.node;
  showLegend(lines[showing] ?? [...lines.running, ...lines.proposed]);

  const [surveyed, schematic] = [mesh.nodes.some((node) => node.surveyed), mesh.layout === "links"];
  byId("schematic").hidden = !surveyed;
  byId("schematic").setAttribute("aria-pressed", schematic);
  if (mesh.layout !== laidOutBy) camera.fitting = true;
  laidOutBy = mesh.layout;

  const steps = rollout?.active ? (rollout.waves[rollout.wave - 1] ?? []) : [];
  scenes.running = {
    nodes,
    colours,
    lines: lines.running,
    labelOf: (line) => (mesh.objective === "operative" ? `${line.channel}` : channelText(line.channel, line.width_mhz)),
    usualLinkM: state.usualLinkM,
    toScale: surveyed && !schematic,
    moving: new Set(steps.filter(isUnderWay).flatMap((step) => step.routers)),
    selected: route.names,
    interferers: link && isLink(link, route.names) ? link.interferers : [],
    channel: state.channel,
    bottleneck: bottleneckOf(mesh),
  };
  scenes.proposed = { ...scenes.running, lines: lines.proposed, interferers: [], bottleneck: bottleneckOf(proposal) };
  redraw();
}

export function zoom(factor) {
  camera.zoom(factor);
  redraw();
}

export function fit() {
  camera.fitting = true;
  redraw();
}

// Moves the view only if the routers are out of it, or too small to make out.
export function reveal(names) {
  const places = names.map((name) => state.nodes.get(name)).filter(Boolean);
  aim();
  const readable = READABLE_LINK_PX / state.usualLinkM;
  if (!places.length || (camera.scale >= readable / 3 && places.every((place) => camera.sees(place)))) return;
  const wanted = Math.max(camera.scale, readable);
  camera.frame(places);
  camera.zoom(Math.min(wanted / camera.scale, 1));
  redraw();
}

function aim() {
  const { clientWidth: width, clientHeight: height } = figures[figures.running.hidden ? "proposed" : "running"];
  Object.assign(camera, { width, height });
  if (camera.fitting) camera.frame(state.mesh.nodes);
}

function redraw() {
  if (drawingSoon || !scenes.running) return;
  drawingSoon = true;
  requestAnimationFrame(() => {
    drawingSoon = false;
    aim();
    for (const [name, figure] of Object.entries(figures)) {
      if (!figure.hidden) paint(figure.querySelector("canvas"), camera, scenes[name]);
    }
  });
}

function find(scene, left, top, reachPx) {
  let nearest = { px: reachPx, address: null };
  const consider = (px, ...route) => {
    if (px < nearest.px) nearest = { px, address: hashOf(...route) };
  };
  for (const node of scene.nodes.values()) {
    const [x, y] = camera.toScreen(node);
    consider(Math.hypot(x - left, y - top), "router", node.id);
  }
  // A click on a router is just as near to its links, so the router is favoured by a few pixels.
  if (nearest.address) nearest.px -= NODE_FIRST_PX;
  for (const { a, b, kind, opens } of scene.lines) {
    if (!scene.nodes.has(a) || !scene.nodes.has(b)) continue;
    const [[ax, ay], [bx, by]] = [a, b].map((name) => camera.toScreen(scene.nodes.get(name)));
    const [dx, dy] = [bx - ax, by - ay];
    const along = Math.min(Math.max(((left - ax) * dx + (top - ay) * dy) / (dx * dx + dy * dy), 0), 1);
    const px = Math.hypot(ax + along * dx - left, ay + along * dy - top);
    // Faint links cross the routes everywhere, and would take the clicks that are meant for them.
    consider(kind === "kept" ? px + ROUTE_FIRST_PX : px, ...opens);
  }
  return nearest.address;
}
