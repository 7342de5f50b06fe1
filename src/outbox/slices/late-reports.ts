import type { Outbox } from '../outbox.ts';
import { encodeIndex, type Listed } from '../packs/pack.ts';
import type { Place, Report } from './messages.ts';

/**
 * Takes in a report whose slice this object no longer knows, as after a restart. What was delivered is ticked off.
 * What failed goes again, with no attempt spent. The subscription may have no window, and the caller saves its lane.
 */
export function takeLateReport(outbox: Outbox, report: Omit<Report, 'id'>, nowMs: number): void {
  const { packs } = outbox;
  const { subscription, places, finished, results } = report;
  const lane = outbox.lane(subscription);
  const each = ([id, start, count]: Place) => Array.from({ length: count }, (_, at) => ({ id, index: start + at }));
  const inSlice = places.flatMap(each);
  const delivered = results.flatMap(({ start, count, outcome }) =>
    outcome === 'delivered' ? inSlice.slice(start, start + count) : [],
  );
  for (const [id, own] of Map.groupBy([...finished.flatMap(each), ...delivered], ({ id }) => id)) {
    const pack = packs.find('id = ? AND subscription = ?', id, subscription);
    if (!pack) continue;
    const indexes = new Set(own.map(({ index }) => index).filter((index) => !packs.isFinished(pack, index)));
    const all = packs.listed(pack);
    const entries = Array.from(indexes, (index) => all[index] as Listed);
    const stillHeld = new Set(all.flatMap(({ key }, at) => (indexes.has(at) || packs.isFinished(pack, at) ? [] : key)));
    for (const index of indexes) packs.finish(pack, index);
    for (const { key } of pack.dueMs > 0 ? entries : []) if (!stillHeld.has(key)) packs.releaseHold(subscription, key);
    const { length: count } = entries;
    const result = { start: 0, count, outcome: 'delivered' as const, atMs: nowMs, attempt: pack.attempts + 1 };
    if (count > 0) outbox.attempts.add(subscription, [{ index: encodeIndex(entries), count, results: [result] }]);
    lane.counters.delivered += count;
    if (count > 0) lane.deliveredMs = nowMs;
  }
  for (const { waitMs = 0, pause } of results) {
    lane.waitUntilMs = Math.max(lane.waitUntilMs, nowMs + waitMs);
    if (pause) lane.paused ??= 'by receiver';
  }
}
