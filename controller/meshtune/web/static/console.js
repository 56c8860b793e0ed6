// The page's entry point. It polls the controller, renders the state, and handles the operator's input.

import { forgetToken, hasToken, keepToken, Refusal } from "./api.js";
import { byId, h, narrow, show } from "./dom.js";
import { historyView } from "./history-view.js";
import { linksView, linkView } from "./link-views.js";
import { fit, reveal, showMap, zoom } from "./map.js";
import { orders } from "./orders.js";
import { showBanners, showOverview } from "./overview.js";
import { tag } from "./parts.js";
import { planView } from "./plan-view.js";
import { routersView, routerView } from "./router-views.js";
import { refresh, rowsOf, state } from "./state.js";
import { whole } from "./text.js";
import { weekView } from "./week-views.js";

const [BUSY_POLL_MS, IDLE_POLL_MS] = [500, 2000]; // a long rollout's steps are fetched less often: 1 ms for each
const MORE_ROWS = 200;

const PAGES = new Map([
  ["plan", { view: planView, tab: "plan", names: 0 }],
  ["routers", { view: routersView, tab: "routers", names: 0 }],
  ["router", { view: routerView, tab: "routers", names: 1 }],
  ["links", { view: linksView, tab: "links", names: 0 }],
  ["link", { view: linkView, tab: "links", names: 2 }],
  ["week", { view: weekView, tab: "week", names: 0 }],
  ["history", { view: historyView, tab: "history", names: 0 }],
]);
const TABS = { plan: "Plan", routers: "Routers", links: "Links", week: "Week", history: "History" };

// What a button's data-action does, given its data-value.
const ADJUSTMENTS = {
  fit,
  zoom: (factor) => zoom(Number(factor)),
  show: (name) => (state.showing = name),
  channel: (number) => (state.channel = state.channel === Number(number) ? null : Number(number)),
  wave: (key, pressed) => state.openWaves.set(key, pressed.getAttribute("aria-expanded") === "false"),
  dismiss: () => (state.refusal = state.answer = null),
  schematic() {
    state.layout = state.mesh.layout === "links" ? "positions" : "links";
    pollNow();
  },
  more(list) {
    state.rows.set(list, rowsOf(list) + MORE_ROWS);
    pollNow();
  },
};

const main = document.querySelector("main");
const signIn = byId("sign-in");
let pollNow = () => {};

function render() {
  showBanners();
  main.hidden = !state.status || !signIn.hidden;
  if (main.hidden) return;
  main.classList.toggle("stale", state.lost !== null);
  showOverview();
  showMap();
  const { view, tab: current } = PAGES.get(state.route.page);
  const warned = state.status.routers_with_warnings;
  const tab = ([name, title]) =>
    h(
      "a",
      { href: `#${name}`, "aria-current": name === current && "page" },
      title,
      name === "routers" && warned > 0 && [" ", tag(whole(warned), "warn")],
    );
  show(byId("tabs"), Object.entries(TABS).map(tab));
  show(byId("page"), h("div", { "data-key": JSON.stringify(state.route) }, view(...state.route.names)));
}

function readAddress() {
  if (location.hash.startsWith("#token=")) {
    keepToken(location.hash.slice("#token=".length));
    history.replaceState(null, "", location.pathname);
    signIn.hidden = true;
  }
  const [page, ...names] = location.hash.slice(1).split("/");
  state.route = PAGES.get(page)?.names === names.length ? { page, names } : { page: "plan", names: [] };
  state.search = "";
}

function askForToken() {
  show(byId("sign-in-problem"), hasToken() && "That token is wrong.");
  forgetToken();
  state.lost = null;
  signIn.hidden = false;
  byId("token").select();
}

async function poll() {
  try {
    const isFirst = state.status === null;
    await refresh();
    render();
    if (isFirst) reveal(state.route.names);
  } catch (error) {
    if (error.status === 401) askForToken();
    else if (error instanceof Refusal) state.lost = `The controller refuses: ${error.message}.`;
    else state.lost = "The controller does not answer.";
    render();
  }
}

async function keepPolling() {
  for (;;) {
    const asked = new Promise((resolve) => (pollNow = resolve));
    if (!document.hidden && signIn.hidden) await poll();
    const isBusy = state.status?.activity === "rolling-out";
    const delayMs = isBusy ? Math.max(BUSY_POLL_MS, state.status.rollout.step_count) : IDLE_POLL_MS;
    await Promise.race([asked, new Promise((resolve) => setTimeout(resolve, delayMs))]);
  }
}

document.addEventListener("click", async (event) => {
  const pressed = event.target.closest("[data-action]");
  if (!pressed) return;
  const { action, value } = pressed.dataset;
  if (action in orders) {
    await orders[action](value);
    pollNow();
  } else {
    ADJUSTMENTS[action](value, pressed);
  }
  render();
});

byId("page").addEventListener("input", (event) => {
  state.search = event.target.value;
  render();
});

signIn.addEventListener("submit", (event) => {
  event.preventDefault();
  if (keepToken(byId("token").value.trim())) {
    signIn.reset();
    signIn.hidden = true;
    pollNow();
  } else {
    show(byId("sign-in-problem"), "A token has only ASCII characters, and no spaces.");
  }
});

addEventListener("hashchange", () => {
  const page = byId("page");
  const fromPage = page.contains(document.activeElement);
  readAddress();
  render();
  pollNow();
  if (main.hidden) return;
  reveal(state.route.names);
  page.scrollTop = 0;
  // The link that had the focus is gone with the old view.
  if (fromPage) page.focus({ preventScroll: true });
  if (narrow.matches && state.route.names.length) page.querySelector("h2")?.scrollIntoView({ block: "center" });
});

document.addEventListener("visibilitychange", () => pollNow());
narrow.addEventListener("change", render);

readAddress();
keepPolling();
