// What a proposal would disturb, and the buttons that approve or reject it.

import { h } from "./dom.js";
import { button, note, small } from "./parts.js";
import { state } from "./state.js";
import { counted, listed } from "./text.js";

export function scope(proposal) {
  const { radios_moved: radios, routers_moved: routers, waves } = proposal;
  return `${counted(radios, "radio")} on ${counted(routers, "router")}, in ${counted(waves, "wave")}`;
}

export const disturbance = (proposal) =>
  [restarts(proposal), radarChecks(proposal), outage(proposal), absentees(proposal)].filter(Boolean);

export function decision(proposal) {
  const { hold, mode, proposal: summary } = state.status;
  const waitingFor = (mode === "auto" || hold) && summary?.waiting_for;
  return [
    disturbance(proposal),
    h(
      "div",
      { class: "buttons" },
      button(`Approve plan ${proposal.id}`, "approve", { class: "primary", disabled: !!(hold || state.lost) }),
      button("Reject", "reject", { disabled: !!state.lost }),
    ),
    waitingFor && small(`Not applied yet: ${waitingFor}.`),
  ];
}

function restarts({ access_points_restarted: restarted }) {
  if (!restarted.length) return null;
  const names = restarted.map(({ node, radio }) => `${node} ${radio}`).join(", ");
  const count = counted(restarted.length, "access point");
  return note(`${count} will restart, so clients reconnect: ${names}.`, "warn long");
}

function radarChecks({ radar_checks_s: checks, longest_duration_s: duration }) {
  if (!checks) return null;
  const minutes = Math.ceil(duration / 60);
  return note(`It takes up to ${minutes} minutes. Radar checks take ${checks} s of that.`, "warn long");
}

function absentees({ away }) {
  if (!away.length) return null;
  return note(`Not reporting, and may have to find the mesh again: ${listed(away)}.`, "warn long");
}

function outage({ interrupted, longest_outage_s: outage, rerouting_s: rerouting }) {
  if (!interrupted.length) {
    return note(`No router loses its last path. A route may stop for up to ${rerouting} s.`, "good");
  }
  return note(
    `Expected outage: ${counted(interrupted.length, "router")} cut off while radios retune and routing recovers, ` +
      `for up to ${outage} s each time: ${listed(interrupted)}. Other routes may stop for ${rerouting} s.`,
    "warn long",
  );
}
