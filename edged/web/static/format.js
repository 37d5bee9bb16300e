// Numbers, speeds and times as they are shown. Times are in the site's zone, not the viewer's.

import { choice, html, refresh, remembered } from "./parts.js";

export const KMH_PER_UNIT = { "km/h": 1, mph: 1.609344 };
export const CLASSES = { car: "Car", heavy: "Heavy", motorbike: "Motorbike" };
export const INCIDENTS = {
  wrong_way: "Wrong-way driver",
  stopped_vehicle: "Stopped vehicle",
  congestion: "Congestion",
  camera_lost: "No picture",
  camera_frozen: "Frozen picture",
  camera_blocked: "Camera covered",
  camera_moved: "Camera moved",
  low_visibility: "Low visibility",
  low_frame_rate: "Low frame rate",
};
const STYLES = {
  minute: { hour: "2-digit", minute: "2-digit" },
  second: { hour: "2-digit", minute: "2-digit", second: "2-digit" },
  day: { weekday: "short", day: "numeric" },
  weekday: { weekday: "short" },
  full: { weekday: "short", day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" },
  dayMinute: { weekday: "short", hour: "2-digit", minute: "2-digit" },
  zone: { timeZoneName: "short", hour: "2-digit" },
};

let site = { timezone: "UTC", speed_unit: "km/h" };
let chosenUnit = remembered("unit");
const formats = new Map();

const unitChoices = [...document.querySelectorAll(".units")].map((group) => {
  group.append(...Object.keys(KMH_PER_UNIT).map((value) => html("button", { value }, value)));
  return choice(group, (value) => {
    chosenUnit = remembered("unit", value);
    followSite(site);
    refresh();
  });
});

export function followSite(state) {
  site = state;
  unitChoices.forEach((mark) => mark(unit()));
}

export const unit = () => (Object.hasOwn(KMH_PER_UNIT, chosenUnit) ? chosenUnit : site.speed_unit);
export const inUnit = (kmh) => kmh / KMH_PER_UNIT[unit()];
export const speed = (kmh, isEstimated) => (kmh == null ? "–" : `${isEstimated ? "~" : ""}${Math.round(inUnit(kmh))} ${unit()}`);
export const siteLimitKmh = () => site.speed_limit && site.speed_limit * KMH_PER_UNIT[site.speed_unit];
// It judges the speed as it is shown. A limit such as 45 mph comes back from km/h a hair too low.
export const isOverLimit = (kmh) => Boolean(site.speed_limit) && Math.round(inUnit(kmh)) > inUnit(siteLimitKmh()) + 1e-9;

export const whole = (number) => (number == null ? "–" : Math.round(number).toLocaleString("en-GB"));
export const percent = (share) => (share == null ? "–" : `${(100 * share).toFixed(share > 0 && (share < 0.1 || (share > 0.99 && share < 1)) ? 1 : 0)}%`);
export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const sentence = (text) => `${/^\S*[._/]\S/.test(text) ? text : capital(text)}${/[.?]$/.test(text) ? "" : "."}`;

function formatOf(style, timeZone) {
  const key = `${style} ${timeZone}`;
  if (!formats.has(key)) {
    const make = (zone) => new Intl.DateTimeFormat("en-GB", { timeZone: zone, hourCycle: "h23", ...STYLES[style] });
    try {
      formats.set(key, make(timeZone));
    } catch {
      formats.set(key, make("UTC")); // an old browser may not know the zone, and `zoneName` then says UTC
    }
  }
  return formats.get(key);
}

export const clock = (time, style = "minute", zone = site.timezone) => formatOf(style, zone).format(new Date(time));
export const zoneName = (time) => formatOf("zone", site.timezone).formatToParts(time).find((part) => part.type === "timeZoneName").value.replace("-", "−");

export function duration(ms) {
  const minutes = Math.round(ms / 60000);
  if (ms < 59500) return `${Math.round(ms / 1000)} s`;
  if (minutes < 60) return `${minutes} min`;
  return minutes < 2880 ? `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}` : `${Math.round(minutes / 1440)} days`;
}
