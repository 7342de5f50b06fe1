import { isoTime } from '../../base/plain.ts';
import { uriOf } from '../order/order.ts';
import { decodePack, type Entry } from '../packs/pack.ts';
import type { Pack, PackStore } from '../packs/pack-store.ts';
import { type Attempts, type DeliveryRecord, isWanted, needleOf, type Wanted } from './attempts.ts';

/** No index finds an event in the backlog, since it would cost a row for each. So much of it is read at most. */
const MAX_SEARCHED_BYTES = 200_000_000;
const HELD = 'held-';

export interface DeliveryPage {
  deliveries: DeliveryRecord[];
  cursor: string | null;
  /** Part of the backlog was too far back to search. */
  partial?: true;
}

/** The events that wait or are dead, newest first, each with the cursor that starts at it. */
function* held(
  packs: PackStore,
  wanted: Wanted,
  cursor: string | undefined,
  page: DeliveryPage,
): Generator<[DeliveryRecord, string]> {
  const [fromId = Number.MAX_SAFE_INTEGER, skipped = 0] = cursor?.split('-').slice(1).map(Number) ?? [];
  let searched = 0;
  for (const pack of packs.newestFirst(wanted.subscription, undefined, fromId)) {
    const { subscription, category, attempts: attempt } = pack;
    const outcome = category === 'dead' ? 'dead' : 'waiting';
    if ((wanted.outcome ?? outcome) !== outcome) continue;
    searched += pack.bytes;
    if (searched > MAX_SEARCHED_BYTES) {
      page.partial = true;
      return;
    }
    const entries = packs.mayHold(pack, needleOf(wanted))
      ? packs.unfinished(pack).filter((entry) => isWanted(wanted, entry))
      : [];
    for (const [index, { id, key, storedMs, error = null }] of entries.reverse().entries()) {
      const about = { id, uri: uriOf(key), subscription, time: isoTime(category === 'dead' ? pack.dueMs : storedMs) };
      const delivery = { ...about, outcome, status: null, durationMs: null, attempt, error, response: null } as const;
      if (pack.id < fromId || index >= skipped) yield [delivery, `${HELD}${pack.id}-${index}`];
    }
  }
}

/** The latest event about a record that waits or is dead, in the newest 20 MB of the backlog. */
export function newestAbout(
  packs: PackStore,
  subscription: string,
  uri: string,
): { pack: Pack; entry: Entry } | undefined {
  const found: { pack: Pack; entry: Entry }[] = [];
  for (const pack of packs.newestFirst(subscription, MAX_SEARCHED_BYTES / 10)) {
    const entries = packs.mayHold(pack, needleOf({ uri })) ? packs.unfinished(pack) : [];
    const entry = entries.findLast((one) => isWanted({ uri }, one));
    if (entry) found.push({ pack, entry });
  }
  return found.sort((a, b) => b.entry.storedMs - a.entry.storedMs)[0];
}

/** An event, whether it waits, is dead, or has been delivered and is still kept. */
export function findEntry(packs: PackStore, subscription: string, id: string): Entry | undefined {
  for (const some of [packs.kept.of(subscription), packs.newestFirst(subscription, MAX_SEARCHED_BYTES)]) {
    for (const pack of some) {
      // Not `read`, which would cache the bodies: a kept pack's size is only that of its compressed bytes.
      const entry = packs.mayHold(pack, id) && decodePack(packs.open(pack).data).findLast((one) => one.id === id);
      if (entry) return entry;
    }
  }
  return undefined;
}

/** A search for events, or for those outcomes, begins with the ones that still wait or are dead. */
export function findDeliveries(
  packs: PackStore,
  attempts: Attempts,
  query: Wanted & { cursor?: string; limit: number },
): DeliveryPage {
  const { cursor, limit, outcome } = query;
  const page: DeliveryPage = { deliveries: [], cursor: null };
  const isInHeld = cursor === undefined || cursor.startsWith(HELD);
  const wantsHeld = outcome ? outcome === 'waiting' || outcome === 'dead' : needleOf(query) !== '';
  for (const source of [
    wantsHeld && isInHeld ? held(packs, query, cursor, page) : [],
    attempts.find(query, isInHeld ? undefined : cursor),
  ]) {
    for (const [delivery, at] of source) {
      if (page.deliveries.length >= limit) return { ...page, cursor: at };
      page.deliveries.push(delivery);
    }
  }
  return page;
}
