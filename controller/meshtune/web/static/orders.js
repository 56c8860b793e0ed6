// The operator's orders. Each names the plan or rollout that was on the screen, even if a newer one exists.

import { post, Refusal } from "./api.js";
import { disturbance, scope } from "./decision.js";
import { byId, h } from "./dom.js";
import { promise } from "./measures.js";
import { showBanners } from "./overview.js";
import { state } from "./state.js";
import { capitalised } from "./text.js";

export const orders = {
  async approve() {
    const plan = state.proposal;
    const text = [
      h("p", {}, promise(plan)),
      h("p", {}, `This retunes ${scope(plan)}. You can pause or roll back at any time.`),
      ...disturbance(plan),
    ];
    if (await confirmed(`Roll out plan ${plan.id}?`, text, "Roll out")) await send(`plans/${plan.id}/approve`);
  },

  async reject() {
    const { id } = state.proposal;
    const text = h("p", {}, "No other plan is proposed for the minimum interval, unless a link goes down.");
    if (await confirmed(`Reject plan ${id}?`, [text], "Reject")) await send(`plans/${id}/reject`);
  },

  async rollback() {
    const { id, active, kind } = state.status.rollout;
    const what =
      active && kind === "plan"
        ? `This stops plan ${id}, and returns the radios to the channels from before it`
        : "This returns the radios to the channels from before the last confirmed plan";
    const text = h("p", {}, `${what}, step by step. Routers may be cut off until routing recovers.`);
    if (await confirmed("Roll back?", [text], "Roll back")) await send(`rollback?rollout=${id}`);
  },

  async forget(name) {
    const text = h("p", {}, "Plans stop keeping its links, and nothing reaches back for it. It returns if it reports again.");
    if (!(await confirmed(`Forget ${name}?`, [text], "Forget"))) return;
    state.answer = await send(`routers/${name}/forget`);
    if (state.answer) location.hash = "#routers";
  },

  // The value is "NODE/RADIO".
  async lock(value) {
    const [name, radio] = value.split("/");
    const running = state.nodes.get(name).radios.find((each) => each.name === radio).channel;
    const input = h("input", { type: "number", min: 1, inputmode: "numeric", value: running });
    input.onkeyup = (event) => event.key === "Enter" && byId("confirm").close("yes");
    const text = [
      h("p", {}, "Plans keep the radio on this channel. For another channel, a plan is proposed that moves it."),
      h("label", {}, "Channel ", input),
    ];
    if (!(await confirmed(`Lock ${name} ${radio}?`, text, "Lock"))) return;
    state.answer = await send(`${radioPath(value)}/lock${input.value && `?channel=${encodeURIComponent(input.value)}`}`);
  },

  // The value is "A/B/CHANNEL". Nothing moves until the proposal that results is approved.
  async move(value) {
    const [a, b, channel] = value.split("/");
    state.answer = "Planning the move.";
    showBanners();
    if ((await send(`links/${a}/${b}/move?channel=${channel}`)) !== null) location.hash = "#plan";
  },

  unlock: (value) => send(`${radioPath(value)}/unlock`),
  replan: () => send("replan"),
  pause: () => send("pause"),
  resume: () => send("resume"),
};

const radioPath = (value) => `routers/${value.replace("/", "/radios/")}`;

// Returns the controller's answer, or null after a refusal.
async function send(path) {
  state.refusal = state.answer = null;
  try {
    return (await post(path)).message;
  } catch (error) {
    state.refusal =
      error instanceof Refusal
        ? `${capitalised(error.message)}.`
        : "The controller did not answer. It may have acted all the same: see the history.";
    byId("banners").scrollIntoView({ block: "nearest" });
    return null;
  }
}

function confirmed(title, content, verb) {
  const dialog = byId("confirm");
  const cancel = h("button", { autofocus: true }, "Cancel");
  const agree = h("button", { class: "primary" }, verb);
  cancel.onclick = () => dialog.close();
  agree.onclick = () => dialog.close("yes");
  const buttons = h("div", { class: "buttons" }, cancel, agree);
  dialog.replaceChildren(h("h2", { id: "confirm-title" }, title), ...content, buttons);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}
