import { ask, byId, html, note, row, svg, words } from "./parts.js";

const [WIDTH, TOP, BOTTOM] = [360, 20, 120];
const buttons = [...document.querySelectorAll("[data-span]")];
let [span, zone] = ["hour", "UTC"];

const clock = (time, more) => new Date(time).toLocaleString("en-GB", { timeZone: zone, hour: "2-digit", minute: "2-digit", ...more });
const roundUp = (values, step) => Math.max(1, Math.ceil(Math.max(0, ...values) / step)) * step;

function chart({ id, steps }, traffic, mostFlow, mostSpeed) {
  const width = WIDTH / steps.length;
  const height = (share) => (BOTTOM - TOP) * share;
  const text = (x, y, anchor, content, kind = "") => svg("text", { x, y, "text-anchor": anchor, class: kind }, content);
  const shapes = steps.flatMap((step, n) => {
    const bar = (kind, tall, inset) => svg("rect", { class: kind, x: n * width, y: BOTTOM - tall, width: width - inset, height: tall });
    if (!step) return [bar("gap", height(1), -0.4)];
    const flow = bar(step.coverage < 0.75 ? "flow partial" : "flow", height(step.flow_vph / mostFlow), 0.5);
    flow.append(svg("title", {}, `${clock(traffic.from_ms + n * traffic.step_ms)}: ${step.count} vehicles`));
    const speed = { class: "speed", cx: (n + 0.5) * width, cy: BOTTOM - height(step.speed_kmh / mostSpeed), r: 2.5 };
    return step.speed_kmh === null ? [flow] : [flow, svg("circle", speed)];
  });
  shapes.push(svg("line", { class: "axis", x1: 0, x2: WIDTH, y1: BOTTOM, y2: BOTTOM }));
  shapes.push(text(0, 14, "start", `up to ${mostFlow} an hour`, "flow"));
  if (steps.some((step) => step?.speed_kmh)) shapes.push(text(WIDTH, 14, "end", `up to ${mostSpeed} km/h`, "speed"));
  ["start", "middle", "end"].forEach((anchor, n) => {
    shapes.push(text((n * WIDTH) / 2, BOTTOM + 16, anchor, clock(traffic.from_ms + (n * steps.length * traffic.step_ms) / 2)));
  });
  const total = steps.reduce((sum, step) => sum + (step?.count ?? 0), 0);
  const heading = html("h3", {}, `Lane ${id} `, html("span", {}, steps.some(Boolean) ? `· ${total} vehicles` : "· no interval yet"));
  return html("div", {}, heading, svg("svg", { viewBox: `0 0 ${WIDTH} ${BOTTOM + 22}`, role: "img" }, ...shapes));
}

function incidentRows(messages) {
  const latest = new Map(messages.map((one) => [[one.kind, one.lane, one.since].join(), one]));
  if (!latest.size) return [row(["None in this time."])];
  const exact = (time) => clock(time, { second: "2-digit" });
  const rows = [...latest.values()].map((one) =>
    row([words(one.kind), one.lane ?? "all", exact(one.since), one.state === "end" ? exact(one.time) : "going on"]),
  );
  return [row(["What", "Lane", "From", "To"], "th"), ...rows.reverse()];
}

export async function showTraffic(timezone = zone) {
  zone = timezone;
  const traffic = await ask(`api/traffic/${span}`);
  if (traffic.error) return byId("charts").replaceChildren(note("fault", traffic.error));
  const seen = traffic.lanes.flatMap((lane) => lane.steps).filter(Boolean);
  const scales = [roundUp(seen.map((step) => step.flow_vph), 100), roundUp(seen.map((step) => step.speed_kmh), 20)];
  const charts = traffic.lanes.map((lane) => chart(lane, traffic, ...scales));
  byId("charts").replaceChildren(...(charts.length ? charts : [note("doubt", "No lanes yet.")]), note("hint", `Times are ${zone}.`));
  byId("incidents").replaceChildren(...incidentRows(traffic.incidents));
}

for (const button of buttons) {
  button.onclick = () => {
    span = button.dataset.span;
    buttons.forEach((other) => other.setAttribute("aria-pressed", other === button));
    showTraffic();
  };
}
for (const kind of ["intervals", "vehicles", "incidents"]) {
  const links = ["hour", "day", "week"].map((last) => html("a", { href: `api/${kind}-${last}.csv` }, last));
  byId("downloads").append(html("div", {}, `The ${kind} of the last`, ...links));
}
