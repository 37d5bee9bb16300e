// The Live view: the picture with its vehicles, today's totals and the state of the box.

import { CLASSES, capital, clock, inUnit, isOverLimit, unit, whole } from "./format.js";
import { roadShapes, show, showTracks } from "./overlay.js";
import { button, byId, fill, hint, html, icon, note, refresh, send, table, tile } from "./parts.js";
import { isPaused } from "./viewer.js";

const ACTIONS = { "setup/camera": "Choose a camera", lanes: "Open the lanes", calibration: "Calibrate", health: "See Health" };

const acceptView = () => send("api/view/accept", {}).then(refresh);

export function noticeOf({ level, title, text, action }) {
  const link = Object.hasOwn(ACTIONS, action) && location.hash !== `#${action}` && html("a", { href: `#${action}` }, ACTIONS[action]);
  return note(level, html("b", {}, title), text, " ", link, action === "accept_view" && button("The lanes still fit: accept this view", acceptView));
}

function totalTiles({ lanes, today, counts }) {
  const known = new Map(lanes.map((lane) => [lane.id, lane]));
  const figures = today ? Object.entries(today) : lanes.map(({ id }) => [id, { count: Object.hasOwn(counts, id) ? counts[id] : 0, reverse: 0 }]);
  const directions = new Map();
  const add = (name, id, count) => directions.set(name, [...(directions.get(name) ?? []), [id, count]]);
  for (const [id, { count, reverse }] of figures.sort(([one], [other]) => known.has(other) - known.has(one))) {
    const { direction = "former lanes", reverse_direction } = known.get(id) ?? {};
    add(direction, id, reverse_direction ? count - reverse : count);
    if (reverse_direction) add(reverse_direction, id, reverse);
  }
  const sum = (parts) => parts.reduce((total, [, count]) => total + count, 0);
  const tiles = [...directions].map(([name, parts]) => tile(capital(name), whole(sum(parts)), "", `${parts.length > 1 ? "lanes" : "lane"} ${parts.map(([id]) => id).join(", ")}`));
  return [...tiles, tile("All vehicles", whole(sum([...directions.values()].flat())), "", today ? "since midnight" : "since the box started")];
}

export const vehicleName = (kind) => html("span", { class: "with-icon" }, icon(kind), CLASSES[kind]);

function vehicleRow({ at_ms, lane, class: kind, speed_kmh, speed_estimated, wrong_way }) {
  const flagged = (text, why) => html("span", { class: "with-icon alert", title: why }, icon("doubt", why), text);
  const shown = speed_kmh == null ? "–" : `${speed_estimated ? "~" : ""}${whole(inUnit(speed_kmh))}`;
  return [clock(at_ms, "second"), lane, wrong_way ? flagged("Wrong way", CLASSES[kind]) : vehicleName(kind), isOverLimit(speed_kmh) ? flagged(shown, "Over the limit") : shown];
}

export function showLive(live) {
  const { road, status, vehicles } = live;
  fill("summary", status.summary);
  fill("notices", ...status.notices.map(noticeOf));
  byId("today").hidden = !road;
  fill("totals", ...totalTiles(live));
  if (isPaused()) return;
  show(road ?? { frame_size: [16, 9] }, roadShapes(road));
  showTracks(live);
  fill("vehicles", vehicles.length ? table(["Time", "Lane", "Class", unit()], vehicles.map(vehicleRow), 3) : hint("None has been counted since the box started."));
}
