// The legend under the maps: the channels that they show, and what their lines and marks mean.

import { byId, h, show } from "./dom.js";
import { button, channelText, swatch } from "./parts.js";
import { state } from "./state.js";

const LINES = {
  throughput: { route: "predicted route, thicker if fuller", kept: "other kept link" },
  capacity: { solid: "link" },
  operative: { solid: "operative", dashed: "not operative" },
};
const MARKS = { gateway: "gateway", warned: "warning", offline: "offline", moving: "retuning" };

export function showLegend(lines) {
  showChannels(lines);
  const cables = lines.some((line) => line.kind === "cable") && { cable: "cable" };
  const entries = (shape, meanings) =>
    Object.entries(meanings).map(([kind, text]) => h("li", {}, h("i", { class: `${shape} ${kind}` }), text));
  show(
    byId("key"),
    entries("line", { ...LINES[state.mesh.objective], ...cables, down: "down" }),
    entries("mark", { ...MARKS, ...(state.mesh.objective === "throughput" && { bottleneck: "bottleneck" }) }),
  );
}

function showChannels(lines) {
  const widths = new Map();
  for (const { channel, width_mhz: widthMhz } of lines) {
    if (channel !== null) widths.set(channel, (widths.get(channel) ?? new Set()).add(widthMhz));
  }
  if (!widths.has(state.channel)) state.channel = null;
  const withWidths = state.mesh.objective !== "operative";
  const chip = (number) => {
    const settings = [...widths.get(number)].sort((a, b) => a - b).map((each) => channelText(number, each));
    const text = withWidths ? settings.join(", ") : `${number}`;
    return button(h("span", { class: "channel" }, swatch(number), text), "channel", {
      value: number,
      "data-key": number,
      "aria-label": `Channel ${text}`,
      "aria-pressed": `${number === state.channel}`,
    });
  };
  const chips = [...state.colours.keys()].filter((number) => widths.has(number)).map(chip);
  const title = h("span", { class: "muted" }, withWidths ? "Channel/MHz" : "Channel");
  show(byId("channels"), chips.length > 0 && title, chips);
}
