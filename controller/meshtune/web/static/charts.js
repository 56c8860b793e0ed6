// Small charts over one time axis, with each rollout marked. They are stretched to the panel's width, so their
// text is HTML around them.

import { h, svg } from "./dom.js";
import { small } from "./parts.js";
import { stageTag, TITLES } from "./rollout-view.js";
import { moment, timeOfDay } from "./text.js";

const [WIDTH, HEIGHT, MARGIN] = [1000, 100, 4];
const GAP_FACTOR = 3; // a pause this much longer than the usual one means that the controller was not running
const MOST_CHANGES_LISTED = 12;

// A measure has: key, title, text (of a value), and optionally floor (a level, for which 0 is no baseline).
export function charts({ samples, changes }, measures, isTrouble) {
  if (samples.length < 2) return small("The charts begin with the second sample.");
  const [first, last] = [samples[0].at, Math.max(samples.at(-1).at, ...changes.map((each) => each.at))];
  const pauses = samples.slice(1).map((each, at) => each.at - samples[at].at).sort((a, b) => a - b);
  const axis = { x: (at) => (WIDTH * (at - first)) / (last - first || 1), step: pauses[pauses.length >> 1] };
  const marked = changes.filter((change) => change.at >= first);
  const background = () => [troubles(samples.filter(isTrouble), axis), marked.map((change) => mark(change, axis))];
  const known = measures.filter(({ key }) => samples.some((each) => each[key] !== null));
  const time = last - first < 3600 ? timeOfDay : moment;
  return [
    known.map((measure) => chart(samples, measure, axis, background())),
    h("div", { class: "axis small" }, [first, (first + last) / 2, last].map((at) => h("span", {}, time(at)))),
    marked.length > 0 && h("ol", { class: "events" }, marked.slice(-MOST_CHANGES_LISTED).reverse().map((change) =>
      h("li", {}, h("time", {}, time(change.at)), h("span", {}, nameOf(change), " ", stageTag(change.state))),
    )),
  ];
}

const nameOf = ({ kind, rollout }) => `${TITLES[kind]} ${rollout}`;

function chart(samples, { key, title, text, floor }, axis, background) {
  const values = samples.map((each) => each[key]).filter((value) => value !== null);
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const [bottom, top] = floor ? [least - floor, most + floor] : [0, most || 1];
  const y = (value) => HEIGHT - ((HEIGHT - MARGIN) * (value - bottom)) / (top - bottom);
  const point = (sample, at) => {
    if (sample[key] === null) return "";
    const before = samples[at - 1];
    const goesOn = before && before[key] !== null && sample.at - before.at <= GAP_FACTOR * axis.step;
    const place = `${axis.x(sample.at).toFixed(1)} ${y(sample[key]).toFixed(1)}`;
    return goesOn ? `L${place}` : `M${place}h0`; // a lone sample shows as a dot
  };
  const range = text(least) === text(most) ? "" : `${text(least)} to ${text(most)}`;
  const frame = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img" };
  return h(
    "figure",
    { class: "series" },
    h("figcaption", {}, title, h("span", { class: "small" }, range), h("strong", {}, text(samples.at(-1)[key]))),
    svg(
      "svg",
      { ...frame, "aria-label": `${title}: ${range || text(most)}` },
      background,
      svg("path", { d: samples.map(point).join("") }),
    ),
  );
}

// Each sample tells of the time since the one before it.
function troubles(samples, { x, step }) {
  const span = ({ at }) => {
    const [left, right] = [Math.max(x(at - step), 0), x(at)].map((each) => each.toFixed(1));
    return `M${left} 0H${right}V${HEIGHT}H${left}Z`;
  };
  return samples.length > 0 && svg("path", { class: "trouble", d: samples.map(span).join("") });
}

function mark(change, { x }) {
  const at = x(change.at).toFixed(1);
  return svg("line", { class: "change", x1: at, x2: at, y2: HEIGHT }, svg("title", {}, nameOf(change)));
}
