// Small sums on lists.

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The first index below `count` at which `isPast` holds, or `count`. It must hold from there on. */
function firstIndex(count, isPast) {
  let [low, high] = [0, count];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isPast(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Of events in time order. */
const lastUpTo = (events, timeS) => events[firstIndex(events.length, (index) => events[index].time_s > timeS) - 1];

function median(values) {
  const sorted = Float64Array.from(values).sort();
  const middle = sorted.length >> 1;
  return sorted.length % 2 ? sorted[middle] : (sorted[middle - 1] + sorted[middle]) / 2;
}

function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) remembered(groups, keyOf(item), () => []).push(item);
  return groups;
}

function remembered(map, key, make) {
  if (!map.has(key)) map.set(key, make());
  return map.get(key);
}
