// A rollout, wave by wave and step by step.

import { h } from "./dom.js";
import { beforeAndAfter } from "./measures.js";
import { ago, button, heading, limited, movement, note, routerLink, small, tag } from "./parts.js";
import { state } from "./state.js";
import { capitalised, counted, listed, whole } from "./text.js";

export const TITLES = {
  plan: "Rollout of plan",
  "catch-up": "Catch-up",
  revert: "Revert",
  rollback: "Rollback",
  rescue: "Rescue",
};
const TONES = { waiting: "", cancelled: "", confirmed: "good", failed: "bad", worse: "bad", aborting: "warn" };
const WORDS = { aborting: "going back", worse: "measured worse" };

export const stageTag = (stage) => tag(WORDS[stage] ?? stage, TONES[stage] ?? "busy");

export const isUnderWay = (step) => !["waiting", "confirmed", "failed"].includes(step.stage);

// What came after a plan, such as its revert or a catch-up, must not hide what the plan did.
export function rolloutsView(latest) {
  const plan = latest.kind !== "plan" && state.pastRollouts.find((each) => each.measured);
  return [rolloutView(latest, "rollout"), plan && rolloutView(plan, "last-plan")];
}

function rolloutView(rollout, id) {
  const { steps_confirmed: done, step_count: steps } = rollout;
  const ended = rollout.ended_at === null ? "" : ` Ended ${ago(rollout.ended_at)}.`;
  return h(
    "section",
    { id },
    heading(`${TITLES[rollout.kind]} ${rollout.id}`, stageTag(rollout.state)),
    small(`${capitalised(rollout.reason)}, ${ago(rollout.started_at)}.${ended}`),
    rollout.outcome && note(`${capitalised(rollout.outcome)}.`, "warn"),
    rollout.measured && beforeAndAfter(rollout.measured),
    steps > 0 && [
      h("progress", { value: done, max: steps, "aria-label": "Steps confirmed" }),
      small(`${whole(done)} of ${counted(steps, "step")} confirmed. The steps of a wave run side by side.`),
      h("ol", { class: "waves" }, rollout.waves.map((wave, at) => waveView(rollout, wave, at + 1))),
    ],
  );
}

function waveView(rollout, steps, number) {
  const key = `wave ${rollout.id} ${number}`;
  const failed = steps.filter((step) => step.failure);
  const open = state.openWaves.get(key) ?? (number === rollout.wave && (rollout.active || failed.length > 0));
  const stage = steps.some(isUnderWay) ? "under way" : failed.length ? "failed" : steps[0].stage;
  const title = [`Wave ${number}`, h("span", { class: "small" }, counted(steps.length, "step")), stageTag(stage)];
  const failedFirst = [...failed, ...steps.filter((step) => !step.failure)];
  return h(
    "li",
    {},
    button(title, "wave", { value: key, class: "wave", "aria-expanded": `${open}` }),
    open && limited(key, failedFirst, (shown) => h("ul", {}, shown.map(stepView))),
  );
}

function stepView(step) {
  const moves = step.moves.map((move) => h("div", {}, routerLink(move.node), ` ${move.radio}: `, movement(move)));
  return h(
    "li",
    { class: "step" },
    h(
      "div",
      {},
      moves.length ? moves : step.routers.map((name) => h("div", {}, routerLink(name), " stores its channels")),
      step.interrupted.length > 0 && small(`Cuts off ${listed(step.interrupted)}.`),
      step.failure && h("p", { class: "bad" }, step.failure),
    ),
    stageTag(step.stage),
  );
}
