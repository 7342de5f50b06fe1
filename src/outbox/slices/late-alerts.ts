import { dig, tryParse } from '../../base/json.ts';
import { fromUtf8, toUtf8 } from '../../base/utf8.ts';
import type { Database } from '../../storage/database.ts';
import type { Lane } from '../lane.ts';
import { type Entry, NO_KEY } from '../packs/pack.ts';
import type { Pack, PackStore } from '../packs/pack-store.ts';

const LATE_AFTER_MS = 900_000;
/** Late alerts come in bulk, so the summary waits a moment for the rest. */
const GATHER_MS = 3000;
const BETWEEN_SUMMARIES_MS = 60_000;
const SUMMARY_ID = 'late_';

const isSummary = ({ oldestUs, count }: Pack) => oldestUs === 0 && count === 1;

/** How many alerts an entry stands for, if it is a summary. */
export const summarised = (entry: Entry): number | undefined =>
  entry.id.startsWith(SUMMARY_ID) ? Number(dig(tryParse(fromUtf8(entry.body)), 'count')) : undefined;

/** The packs that hold a late alert. A summary has the time 0, so that it is always found and can be added to. */
export function latePacks(db: Database, id: string, nowMs: number): Pack[] {
  const query = `SELECT * FROM packs WHERE subscription = ? AND category = 'live' AND oldestUs < ?`;
  const old = db.all<Pack>(query, id, (nowMs - LATE_AFTER_MS) * 1000);
  return old.every(isSummary) ? [] : old;
}

/**
 * Replaces a chat subscription's late alerts by one entry that says how many there were. That entry takes the
 * place of one of them in the books, and the others count as discarded.
 */
export function foldLateAlerts(db: Database, packs: PackStore, lane: Lane, nowMs: number): void {
  const cutoffUs = (nowMs - LATE_AFTER_MS) * 1000;
  const old = latePacks(db, lane.id, nowMs);
  const waiting = old.find(isSummary);
  let count = 0;
  let removed = 0;
  for (const pack of old) {
    const { late = [], rest = [] } = Object.groupBy(packs.unfinished(pack), (e) =>
      e.timeUs < cutoffUs ? 'late' : 'rest',
    );
    for (const entry of late) {
      count += summarised(entry) ?? 1;
      if (summarised(entry) === undefined) lane.counters.folded++;
    }
    removed += late.length;
    packs.rewrite(pack, rest);
    for (const { key } of pack.dueMs > 0 ? late : []) packs.releaseHold(lane.id, key);
  }
  if (removed === 0) return;
  lane.counters.discarded += removed - 1;
  lane.summaryMs = waiting?.dueMs ?? Math.max(nowMs + GATHER_MS, lane.summaryMs + BETWEEN_SUMMARIES_MS);
  const body = toUtf8(JSON.stringify({ kind: 'late', count }));
  const summary = { id: SUMMARY_ID + nowMs, timeUs: 0, key: NO_KEY, storedMs: nowMs, body };
  packs.insert({ subscription: lane.id, category: 'live', dueMs: lane.summaryMs }, [summary]);
}
