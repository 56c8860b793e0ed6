// The proposed plan beside today's, or else the advice and the latest rollout.

import { decision, scope } from "./decision.js";
import { h, narrow } from "./dom.js";
import { comparison } from "./measures.js";
import {
  ago, button, channel, heading, limited, movement, note, routerLink, section, small, table, tag,
} from "./parts.js";
import { rolloutsView } from "./rollout-view.js";
import { state } from "./state.js";
import { counted, duration, percent } from "./text.js";

const WHY_NO_PLAN = {
  waiting: "Routers appear here once their agents reach the broker. On a router, meshtune-agent check says why not.",
  measuring: "The controller collects signal readings for a while, so that it does not plan on a first impression.",
  planning: "The planner is running. It proposes a plan only if that gains enough to be worth the change.",
  steady: "The controller keeps measuring, and proposes a plan when one gains enough or a link needs it.",
  "no-plan": "The radios stay as they are. Offer more channels, unpin or unlock a radio, or list a link under ignore.",
};

const RECENT_S = 24 * 3600;
const CAPACITY_IS = "Capacity is a model's estimate, with every link busy.";
const THROUGHPUT_IS = "Rates are a model's estimates, to and from the gateway over the predicted routes.";

function replanButton() {
  const disabled = !!state.lost || ["waiting", "planning"].includes(state.status.activity);
  return h("div", { class: "buttons" }, button("Replan now", "replan", { disabled }));
}

export function planView() {
  const { status, proposal, rollout } = state;
  if (proposal) return proposalView(proposal);
  const nothingProposed = [
    h("section", {}, heading("No plan is proposed"), small(WHY_NO_PLAN[status.activity]), replanButton()),
    adviceView(status),
  ];
  const past = rollout && rolloutsView(rollout);
  if (status.activity === "rolling-out") return past;
  // For a while, what the last change did matters more than what might come next.
  return rollout && status.now - rollout.ended_at < RECENT_S ? [past, nothingProposed] : [nothingProposed, past];
}

function limitOf({ node, radio, channel: number, width_mhz: width, routers_carried: carried, waiting_share: lost }) {
  const waits = lost >= 0.05 ? `, and loses ${percent(lost)} of its time to other senders` : "";
  return [routerLink(node), ` ${radio} on `, channel(number, width), `. It carries ${counted(carried, "router")}${waits}.`];
}

function adviceView({ advice: [bottleneck, ...remedies], bottleneck: limit, objective }) {
  if (!bottleneck) return objective === "throughput" && limit && section("What limits the mesh", note(limitOf(limit)));
  return [
    section("What limits the mesh", note(bottleneck)),
    section("What would help", remedies.map((text) => note(text))),
  ];
}

function proposalView(proposal) {
  const moveRow = (move) => [routerLink(move.node), move.radio, movement(move)];
  return [
    h(
      "section",
      {},
      heading(`Plan ${proposal.id}`, tag("proposed", "busy")),
      comparison(proposal),
      small(`Made and scored ${ago(proposal.made_at)}. It moves ${scope(proposal)}.`),
      proposal.objective === "throughput" && proposal.bottleneck &&
        small("The bottleneck would be ", limitOf(proposal.bottleneck)),
      proposal.need && note(`It is needed because ${proposal.need}.`, "warn"),
    ),
    h(
      "section",
      {},
      !narrow.matches && decision(proposal),
      small(
        `A step that is not confirmed within ${duration(proposal.probation_s)} undoes itself. `,
        proposal.objective === "throughput" ? THROUGHPUT_IS : CAPACITY_IS,
      ),
    ),
    section(
      "Radios that move",
      limited("moves", proposal.moves, (moves) => table(["Router", "Radio", "Channel"], moves.map(moveRow))),
    ),
  ];
}
