import { dig, tryParse } from '../base/json.ts';
import { fromUtf8, toUtf8 } from '../base/utf8.ts';
import type { Lane } from './lane.ts';
import { type Entry, NO_KEY } from './pack.ts';
import type { PackStore } from './pack-store.ts';

const LATE_AFTER_MS = 900_000;
/** Late alerts come in bulk, so the summary waits a moment for the rest. */
const GATHER_MS = 3000;
const BETWEEN_SUMMARIES_MS = 60_000;
const SUMMARY_ID = 'late_';

/** How many alerts an entry stands for, if it is a summary. */
export const summarised = (entry: Entry): number | undefined =>
  entry.id.startsWith(SUMMARY_ID) ? Number(dig(tryParse(fromUtf8(entry.body)), 'count')) : undefined;

/**
 * Replaces a chat subscription's late alerts by one entry that says how many there were. That entry takes the
 * place of one of them in the books, and the others count as discarded.
 */
export function foldLateAlerts(packs: PackStore, lane: Lane, nowMs: number): boolean {
  const cutoffUs = (nowMs - LATE_AFTER_MS) * 1000;
  const old = packs.olderThan(lane.id, cutoffUs);
  // A summary has the time 0, so that it is always found and can be added to.
  const waiting = old.find((pack) => pack.oldestUs === 0 && pack.count === 1);
  if (old.every((pack) => pack === waiting)) return false;

  let count = 0;
  let removed = 0;
  for (const pack of old) {
    const { late = [], rest = [] } = Object.groupBy(packs.entries(pack), (e) =>
      e.timeUs < cutoffUs ? 'late' : 'rest',
    );
    for (const entry of late) {
      count += summarised(entry) ?? 1;
      if (summarised(entry) === undefined) lane.counters.folded++;
    }
    removed += late.length;
    packs.rewrite(pack, rest);
  }
  lane.counters.discarded += removed - 1;
  lane.summaryMs = waiting?.dueMs ?? Math.max(nowMs + GATHER_MS, lane.summaryMs + BETWEEN_SUMMARIES_MS);
  const body = toUtf8(JSON.stringify({ kind: 'late', count }));
  const summary = { id: SUMMARY_ID + nowMs, timeUs: 0, key: NO_KEY, storedMs: nowMs, body };
  packs.insert({ subscription: lane.id, shelf: 'live', dueMs: lane.summaryMs }, [summary]);
  return true;
}
