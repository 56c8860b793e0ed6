// Numbers and times as words.

export const whole = (count) => count.toLocaleString("en");
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const mbps = (value) => (value === null ? "–" : value.toFixed(value < 1 ? 2 : 1));
export const bitRate = (value) => (value === null ? "–" : value.toFixed(value < 10 ? 1 : 0));
export const milliseconds = (value) => (value === null ? "–" : `${value.toFixed(value < 10 ? 1 : 0)} ms`);

export function percent(share) {
  if (share === null) return "–";
  return share > 0 && share < 0.01 ? "<1%" : `${Math.round(share * 100)}%`;
}

export function decibels(value, unit = "dB") {
  return value === null ? "none" : `${value.toFixed(1).replace(/^-(?!0\.0)/, "−").replace("-", "")} ${unit}`;
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.max(0, Math.round(seconds))} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  if (seconds < 48 * 3600) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86_400)} days`;
}

const TIME = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: "full" });
const MOMENT = new Intl.DateTimeFormat(undefined, {
  weekday: "short", hour: "2-digit", minute: "2-digit", hourCycle: "h23",
});

export const moment = (unixTime) => MOMENT.format(unixTime * 1000);
export const timeOfDay = (unixTime) => TIME.format(unixTime * 1000);
export const day = (unixTime) => DAY.format(unixTime * 1000);

export function listed(names, most = 8) {
  const more = names.length > most ? ` and ${whole(names.length - most)} more` : "";
  return names.slice(0, most).join(", ") + more;
}
