// The proposed plan beside the running one, or else the latest rollout.

import { h } from "./dom.js";
import { ago, button, heading, limited, movement, note, routerLink, section, small, table, tag } from "./parts.js";
import { rolloutView } from "./rollout-view.js";
import { state } from "./state.js";
import { counted, duration, listed, mbps, whole } from "./text.js";

const WHY_NO_PLAN = {
  waiting: "Routers appear here once their agents reach the broker. On a router, meshtune-agent check says why not.",
  measuring: "The controller collects signal readings for a while, so that it does not plan on a first impression.",
  planning: "The planner is running. It proposes a plan only if that gains enough to be worth the change.",
  steady: "The controller keeps measuring, and proposes a plan when one gains enough or a link needs it.",
  "no-plan": "The radios stay as they are. Offer more channels, unpin a radio, or list a link under ignore.",
};

export function planView() {
  const { status, proposal, rollout } = state;
  if (proposal) return proposalView(proposal);
  const nothingProposed = h("section", {}, heading("No plan is proposed"), small(WHY_NO_PLAN[status.activity]));
  return [status.activity !== "rolling-out" && nothingProposed, rollout && rolloutView(rollout)];
}

export function scope(proposal) {
  const { radios_moved: radios, routers_moved: routers, waves } = proposal;
  return `${counted(radios, "radio")} on ${counted(routers, "router")}, in ${counted(waves, "wave")}`;
}

export function outage({ interrupted }) {
  if (!interrupted.length) return note("No outage expected: no router loses its path.", "good");
  return note(
    `Expected outage: ${counted(interrupted.length, "router")} cut off while radios retune, ` +
      `for some seconds each time and about 15 on OpenWrt: ${listed(interrupted)}.`,
    "warn",
  );
}

function proposalView(proposal) {
  const { hold, mode, proposal: summary } = state.status;
  const waitingFor = (mode === "auto" || hold) && summary?.waiting_for;
  const moveRow = (move) => [routerLink(move.node), move.radio, movement(move)];
  return [
    h(
      "section",
      {},
      heading(`Plan ${proposal.id}`, tag("proposed", "busy")),
      small(`Made and scored ${ago(proposal.made_at)}. It moves ${scope(proposal)}.`),
      proposal.need && note(`It is needed because ${proposal.need}.`, "warn"),
      comparison(proposal),
    ),
    h(
      "section",
      {},
      outage(proposal),
      h(
        "div",
        { class: "buttons" },
        button(`Approve plan ${proposal.id}`, "approve", { class: "primary", disabled: !!(hold || state.lost) }),
        button("Reject", "reject", { disabled: !!state.lost }),
      ),
      waitingFor && small(`Not applied yet: ${waitingFor}.`),
      small(
        `A step that is not confirmed within ${duration(proposal.probation_s)} undoes itself. `,
        "Capacity is a model's estimate, with every link busy.",
      ),
    ),
    section(
      "Radios that move",
      limited("moves", proposal.moves, (moves) => table(["Router", "Radio", "Channel"], moves.map(moveRow))),
    ),
  ];
}

function comparison({ running, proposed }) {
  const row = (name, key, text) => {
    const ratio = running[key] >= 0.005 ? proposed[key] / running[key] : null;
    const tone = ratio >= 1.05 ? "good" : ratio < 0.95 && "bad";
    const gain = ratio !== null && h("strong", { class: tone }, `${ratio.toFixed(1)}×`);
    return [name, text(running[key]), h("strong", {}, text(proposed[key])), gain];
  };
  return table(
    ["Measure", ">Running", ">Proposed", ">Gain"],
    [
      row(`Operative links, of ${whole(running.links)}`, "operative", whole),
      row("Mean link, Mbit/s", "mean_capacity_mbps", mbps),
      row("Weakest tenth, Mbit/s", "p10_capacity_mbps", mbps),
    ],
  );
}
