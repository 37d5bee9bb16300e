// Sums the box's figures for each lane and step into those of a direction, a lane or the whole road.

const BIN_KMH = 5;

const total = (items, valueOf) => items.reduce((sum, one) => sum + valueOf(one), 0);

// A group is a name with its parts. A part is a lane, or one `way` (1 or -1) of a two-way lane.
export function groupsOf(lanes, grouping) {
  const groups = new Map();
  const add = (name, part) => groups.set(name, [...(groups.get(name) ?? []), part]);
  for (const lane of lanes) {
    if (grouping === "lane") add(`lane ${lane.id}`, { lane });
    else if (!lane.reverse_direction) add(lane.direction, { lane });
    else if (grouping === "speed") add(`lane ${lane.id}, both ways`, { lane }); // an interval's speeds are not split by way
    else {
      add(lane.direction, { lane, way: 1 });
      add(lane.reverse_direction, { lane, way: -1 });
    }
  }
  return [...groups].map(([name, parts]) => ({ name, parts }));
}

// The sums of some parts, in one step or in all. They are null if no part was seen.
// Vehicles that were counted in a step with no coverage are only in the sums of all.
export function sumsOf(parts, index) {
  const seen = parts.flatMap(({ lane, way }) => (index === undefined ? [...lane.steps, ...lane.uncovered] : [lane.steps[index]]).filter(Boolean).map((step) => ({ step, way })));
  if (!seen.length) return null;
  const countOf = ({ step, way }) => (way === -1 ? step.reverse : way === 1 ? step.count - step.reverse : step.count);
  const steps = parts.some(({ way }) => way) ? [] : seen.map(({ step }) => step);
  const bins = new Map();
  for (const [low, count] of steps.flatMap((step) => Object.entries(step.bins))) bins.set(Number(low), (bins.get(Number(low)) ?? 0) + count);
  const timed = total(steps, (step) => step.timed);
  return {
    count: total(seen, countOf),
    flow: total(seen, (one) => (countOf(one) * 3600000) / one.step.seen_ms), // of one step
    seenMs: total(seen, ({ step }) => step.seen_ms) / parts.length,
    heavy: steps.length ? total(steps, (step) => step.heavy) : null,
    mean: timed ? total(steps, (step) => step.timed * step.speed_kmh) / timed : null,
    p85: percentile(bins, 0.85),
    bins,
  };
}

// These two take the speeds in a bin as evenly spread.
export function percentile(bins, share) {
  let left = share * total([...bins.values()], Number);
  for (const [low, count] of [...bins].sort(([one], [other]) => one - other)) {
    if (count && left <= count) return low + (BIN_KMH * left) / count;
    left -= count;
  }
  return null;
}

export function shareBetween(bins, fromKmh, toKmh = Infinity) {
  const all = total([...bins.values()], Number);
  const inside = ([low, count]) => (count * Math.max(0, Math.min(toKmh, low + BIN_KMH) - Math.max(fromKmh, low))) / BIN_KMH;
  return all ? total([...bins], inside) / all : null;
}
