// Drawing one map. A canvas keeps up with thousands of links, which a page of SVG elements does not.
//
// A scene has: nodes (a Map), lines (see lines.js), labelOf (a line), colours, usualLinkM, toScale, moving (a Set
// of names), selected (one name or a link's two), interferers, bottleneck (a name), and channel (the one picked
// out, or null).

import { isLink } from "./state.js";

const [INK, MUTED, BAD, AMBER, HALO] = ["#1c2733", "#586574", "#b3261e", "#f5c542", "#0b62a44d"];
const [FADED, KEPT, KEPT_PICKED] = [0.14, 0.2, 0.6]; // opacities
const CELL_PX = 6;
const LABELS_FROM_PX = 30; // of a usual link

export function paint(canvas, camera, scene) {
  const ratio = devicePixelRatio;
  const [width, height] = [camera.width, camera.height].map((side) => Math.round(side * ratio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.reset();
  pen.scale(ratio, ratio);
  new Painter(pen, camera, scene, getComputedStyle(canvas).fontFamily).paint(canvas.matches(":focus-visible"));
}

// Draws a scene's links, routers and labels on a canvas, and keeps the labels from overlapping.
class Painter {
  constructor(pen, camera, scene, font) {
    Object.assign(this, { pen, camera, scene, font });
    this.at = new Map([...scene.nodes].map(([name, node]) => [name, camera.toScreen(node)]));
    this.linkPx = scene.usualLinkM * camera.scale;
    this.radius = Math.min(Math.max(this.linkPx / 9, 1.6), 5.5);
    this.taken = new Set(); // cells of the screen that hold a label or a router
    this.bearings = new Map(); // for each router, the directions in which its links leave
    this.nodes = [...scene.nodes.values()].filter((node) => this.inView(node.id, node.id));
    this.links = scene.lines.filter(({ a, b }) => this.at.has(a) && this.at.has(b) && this.inView(a, b));
    this.bold = this.links.filter((link) => link.kind !== "kept");
  }

  paint(withCrosshair) {
    const { selected, interferers } = this.scene;
    this.pen.lineJoin = "round";
    if (this.links.some((each) => isLink(each, selected))) this.line(...selected, HALO, 14);
    for (const each of interferers) this.line(each.node, each.heard_by, "#b3261e30", 2 + 10 * each.share);
    this.links.forEach((link) => this.link(link));
    this.pen.globalAlpha = 1;
    this.pen.setLineDash([]);
    const troubleOnTop = this.nodes.toSorted((a, b) => a.warnings.length - b.warnings.length);
    troubleOnTop.forEach((node) => this.node(node));
    this.labels();
    if (this.scene.toScale) this.scaleBar();
    if (withCrosshair) this.crosshair();
  }

  inView(a, b) {
    const [[ax, ay], [bx, by]] = [this.at.get(a), this.at.get(b)];
    const across = Math.max(ax, bx) > -20 && Math.min(ax, bx) < this.camera.width + 20;
    return across && Math.max(ay, by) > -20 && Math.min(ay, by) < this.camera.height + 20;
  }

  isFaded(link) {
    return this.scene.channel !== null && link.channel !== this.scene.channel;
  }

  opacity(link) {
    if (link.kind !== "kept") return this.isFaded(link) ? FADED : 1;
    if (this.scene.channel === null) return KEPT;
    return this.isFaded(link) ? KEPT * FADED : KEPT_PICKED;
  }

  link(link) {
    const { a, b, kind } = link;
    const usual = Math.max(this.radius * 0.62, 1.3);
    const width = "load" in link ? usual * (0.6 + 1.4 * link.load) : usual;
    const colour = this.scene.colours.get(link.channel) ?? MUTED;
    this.pen.globalAlpha = this.opacity(link);
    if (kind === "down") this.line(a, b, INK, 1.5, [1.5, 3]);
    else if (kind === "kept") this.line(a, b, colour, 0.8);
    else if (kind === "dashed") this.line(a, b, colour, width * 0.6, [width * 1.8, width * 1.2]);
    else if (kind === "cable") this.cable(a, b, width);
    else this.line(a, b, colour, width);
  }

  // A double line, which cannot be taken for a channel even without colour.
  cable(a, b, width) {
    this.line(a, b, INK, width + 2);
    this.line(a, b, "#fff", Math.max(width - 1, 1));
  }

  line(a, b, colour, width, dashes = []) {
    if (this.at.has(a) && this.at.has(b)) this.stroke([[this.at.get(a), this.at.get(b)]], colour, width, dashes);
  }

  stroke(segments, colour, width, dashes = []) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.setLineDash(dashes);
    pen.beginPath();
    for (const [from, to] of segments) {
      pen.moveTo(...from);
      pen.lineTo(...to);
    }
    pen.stroke();
  }

  node(node) {
    const { pen, scene } = this;
    const [x, y] = this.at.get(node.id);
    const chosen = scene.selected.includes(node.id);
    const radius = chosen || node.warnings.length ? Math.max(this.radius, 3.5) : this.radius;
    this.claim(x - radius, y - radius, 2 * radius, 2 * radius, true);
    if (chosen || scene.moving.has(node.id)) {
      pen.beginPath();
      pen.arc(x, y, chosen ? radius * 1.5 + 3 : radius * 2, 0, 2 * Math.PI);
      Object.assign(pen, { fillStyle: HALO, strokeStyle: INK, lineWidth: 1.5 });
      if (scene.moving.has(node.id)) pen.fill();
      if (chosen) pen.stroke();
    }
    if (node.id === scene.bottleneck) {
      pen.beginPath();
      pen.arc(x, y, radius * 1.5 + 6, 0, 2 * Math.PI);
      Object.assign(pen, { strokeStyle: BAD, lineWidth: 2 });
      pen.stroke();
    }
    if (!node.online) {
      const diagonal = (slope) => [-1, 1].map((side) => [x + side * radius, y + side * slope * radius]);
      this.stroke([diagonal(1), diagonal(-1)], "#fff", 6);
      this.stroke([diagonal(1), diagonal(-1)], BAD, 2.8);
      return;
    }
    pen.beginPath();
    if (node.gateway) pen.rect(x - radius, y - radius, 2 * radius, 2 * radius);
    else pen.arc(x, y, radius, 0, 2 * Math.PI);
    const fillStyle = node.warnings.length ? AMBER : node.gateway ? INK : "#fff";
    Object.assign(pen, { fillStyle, strokeStyle: INK, lineWidth: Math.min(radius / 3, 1.5) });
    pen.fill();
    pen.stroke();
  }

  // Each label is drawn only if there is room left, so the order is their rank.
  labels() {
    const { selected, interferers } = this.scene;
    if (this.linkPx >= LABELS_FROM_PX) this.takeBearings();
    const wanted = new Set([...selected, ...interferers.map((each) => each.node)]);
    for (const name of wanted) if (this.at.has(name)) this.name(name, true);
    if (this.linkPx < LABELS_FROM_PX) return;
    for (const node of this.nodes) if (!wanted.has(node.id)) this.name(node.id, false);
    for (const link of this.bold) if (link.channel !== null && !this.isFaded(link)) this.channelNumber(link);
  }

  takeBearings() {
    for (const { a, b } of this.bold) {
      for (const [from, to] of [[a, b], [b, a]]) {
        const [dx, dy] = [0, 1].map((axis) => this.at.get(to)[axis] - this.at.get(from)[axis]);
        if (!this.bearings.has(from)) this.bearings.set(from, []);
        this.bearings.get(from).push([dx, dy].map((part) => part / Math.hypot(dx, dy)));
      }
    }
  }

  name(name, insist) {
    const { pen } = this;
    const [x, y] = this.at.get(name);
    const text = name.length > 24 ? `${name.slice(0, 11)}…${name.slice(-12)}` : name;
    pen.font = `${insist ? 600 : 400} 12px ${this.font}`;
    const ring = name === this.scene.bottleneck ? 5 : 0;
    const [width, gap] = [pen.measureText(text).width, this.radius + (insist ? 9 : 7) + ring];
    const sides = [
      { way: [1, 0], corner: [x + gap, y - 6] },
      { way: [-1, 0], corner: [x - gap - width, y - 6] },
      { way: [0, -1], corner: [x - width / 2, y - gap - 12] },
      { way: [0, 1], corner: [x - width / 2, y + gap] },
    ];
    const inTheWay = ({ way }) =>
      (this.bearings.get(name) ?? []).filter(([dx, dy]) => dx * way[0] + dy * way[1] > 0.75).length;
    const corners = sides.sort((a, b) => inTheWay(a) - inTheWay(b)).map((side) => side.corner);
    const [left, top] = corners.find((corner) => this.claim(...corner, width, 11)) ?? (insist ? corners[0] : []);
    if (left === undefined) return;
    Object.assign(pen, { textBaseline: "middle", fillStyle: insist ? INK : MUTED });
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3 });
    pen.strokeText(text, left, top + 6.5);
    pen.fillText(text, left, top + 6.5);
  }

  // Links are labelled with their channel, since colours repeat and not everyone can tell them apart.
  channelNumber(link) {
    const { pen } = this;
    const [[ax, ay], [bx, by]] = [this.at.get(link.a), this.at.get(link.b)];
    if (Math.hypot(bx - ax, by - ay) < 58) return;
    pen.font = `500 10px ${this.font}`;
    const text = this.scene.labelOf(link);
    const width = pen.measureText(text).width + 8;
    const corners = [0.5, 0.38, 0.62].map((way) => [ax + (bx - ax) * way - width / 2, ay + (by - ay) * way - 7]);
    const [left, top] = corners.find((corner) => this.claim(...corner, width, 14)) ?? [];
    if (left === undefined) return;
    pen.beginPath();
    pen.roundRect(left, top, width, 14, 4);
    Object.assign(pen, { fillStyle: "#fff", strokeStyle: this.scene.colours.get(link.channel), lineWidth: 1 });
    pen.fill();
    pen.stroke();
    Object.assign(pen, { fillStyle: INK, textBaseline: "middle" });
    pen.fillText(text, left + 4, top + 7.5);
  }

  claim(left, top, width, height, anyway = false) {
    const cells = [];
    for (let column = Math.floor(left / CELL_PX); column <= (left + width) / CELL_PX; column++) {
      for (let row = Math.floor(top / CELL_PX); row <= (top + height) / CELL_PX; row++) {
        cells.push(column * 4096 + row);
      }
    }
    const inside = left >= 0 && left + width <= this.camera.width;
    const free = anyway || (inside && !cells.some((cell) => this.taken.has(cell)));
    if (free) cells.forEach((cell) => this.taken.add(cell));
    return free;
  }

  scaleBar() {
    const { pen, camera } = this;
    const mostM = 90 / camera.scale;
    const decade = 10 ** Math.floor(Math.log10(mostM));
    const metres = decade * [5, 2, 1].find((step) => step * decade <= mostM);
    const [right, y] = [14 + metres * camera.scale, camera.height - 14];
    pen.clearRect(6, y - 10, right + 48, 20);
    this.stroke([[[14, y], [right, y]], [[14, y - 3], [14, y + 3]], [[right, y - 3], [right, y + 3]]], MUTED, 1);
    Object.assign(pen, { font: `11px ${this.font}`, fillStyle: MUTED, textBaseline: "middle" });
    pen.fillText(metres >= 1000 ? `${metres / 1000} km` : `${+metres.toPrecision(1)} m`, right + 6, y);
  }

  crosshair() {
    const [x, y] = [this.camera.width / 2, this.camera.height / 2];
    this.stroke([[[x - 8, y], [x + 8, y]], [[x, y - 8], [x, y + 8]]], INK, 1);
  }
}
