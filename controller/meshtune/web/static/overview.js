// The top of the page: the mesh's name, its state, and a warning if the controller cannot be reached.

import { decision } from "./decision.js";
import { byId, h, narrow, show } from "./dom.js";
import { button, routerLink, tag } from "./parts.js";
import { state } from "./state.js";
import { mbps, timeOfDay, whole } from "./text.js";

export function showBanners() {
  const { status, lost, refusal, answer } = state;
  const banner = (tone, ...content) => h("p", { class: `banner ${tone}` }, content);
  const since = status ? ` This is the mesh as of ${timeOfDay(status.measured_at)}.` : "";
  show(
    byId("banners"),
    lost && banner("bad", `${lost}${since} Trying again.`),
    !lost && status?.hold && banner("", `No radio moves now: ${status.hold}.`),
    refusal && banner("bad", refusal, button("Dismiss", "dismiss")),
    answer && banner("", answer, button("Dismiss", "dismiss")),
  );
}

export function showOverview() {
  const { status, proposal, lost } = state;
  document.title = `${status.mesh} · meshtune`;
  show(
    byId("identity"),
    status.mesh,
    tag(status.mode === "auto" ? "applies plans by itself" : "plans need approval"),
    status.dry_run && tag("dry run", "warn"),
  );
  show(
    byId("controls"),
    button(status.paused ? "Resume" : "Pause", status.paused ? "resume" : "pause", { disabled: !!lost }),
    button("Roll back", "rollback", { disabled: !!lost || !status.can_roll_back }),
  );
  show(byId("activity"), status.summary);
  show(byId("figures"), figures(status));
  // On a phone the panel lies below the map, too far down for the one thing that waits for the operator.
  show(byId("decision"), narrow.matches && proposal && decision(proposal));
}

function figures({ objective, activity, running, bottleneck, proposal, routers, offline }) {
  const figure = (name, value, unit, tone) =>
    h("div", {}, h("dt", {}, name), h("dd", { class: tone }, value, h("small", {}, ` ${unit}`)));
  const online = whole(routers - offline.length);
  const presence = figure("Routers online", online, `of ${whole(routers)}`, offline.length > 0 && "bad");
  const meanLink = (measures) => mbps(measures.links ? measures.mean_capacity_mbps : null);
  if (objective === "operative") {
    return [
      presence,
      figure("Operative links", whole(running.operative), `of ${whole(running.links)}`),
      figure("Mean link, estimated", meanLink(running), "Mbit/s"),
    ];
  }
  const rate = (name, measures) =>
    objective === "throughput"
      ? figure(`${name}, estimated`, mbps(measures.router_mbps), "Mbit/s a router")
      : figure(`${name}, estimated`, meanLink(measures), "Mbit/s a link");
  const limit =
    objective === "throughput" && bottleneck && figure("Bottleneck", routerLink(bottleneck.node), bottleneck.radio);
  // A proposal's two figures come from the same readings, so that they agree with its gain.
  if (proposal) return [rate("Today", proposal.running), rate("Proposed", proposal.proposed), limit, presence];
  return [rate(activity === "rolling-out" ? "Now" : "Today", running), limit, presence];
}
