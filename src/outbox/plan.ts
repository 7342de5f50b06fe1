import { isDown, type Lane, MAX_PROBE_WAIT_MS } from './lane.ts';
import type { Pack } from './pack-store.ts';
import { allowance, type Pace } from './rate.ts';

const MAX_FRESH_IN_FLIGHT = 4;
const UNLIMITED = 10_000;

export interface Situation {
  lane: Lane;
  ordered: boolean;
  pace: Pace | undefined;
  flying: Pack[];
  /** The first waiting pack of each sort on a shelf. */
  heads(shelf: 'live' | 'backfill'): { fresh?: Pack; retry?: Pack };
  nowMs: number;
}

export interface Departure {
  pack: Pack;
  maxRequests: number;
  probe: boolean;
  /** False for a probe with an event whose own retry is not yet due. */
  spendsAttempt: boolean;
}

const earliest = (packs: (Pack | undefined)[], by: 'position' | 'dueMs') =>
  packs.filter((pack) => pack !== undefined).sort((a, b) => a[by] - b[by])[0];

/** The packs that could go next, best first, whether or not they are due. */
function candidates({ lane, ordered, pace, flying, heads }: Situation): (Pack | undefined)[] {
  if (flying.length > 0 && (ordered || pace || isDown(lane))) return [];
  const live = heads('live');
  const backfill = live.fresh ? {} : heads('backfill');
  if (ordered) {
    return [earliest([live.fresh, live.retry], 'position') ?? earliest([backfill.fresh, backfill.retry], 'position')];
  }
  // An untried event is the best probe: the others may be what the receiver refuses.
  if (isDown(lane)) return [live.fresh ?? backfill.fresh ?? earliest([live.retry, backfill.retry], 'dueMs')];
  // Retries and backfill each have a slot of their own, so neither can hold up fresh live events.
  const flyingLive = flying.filter(({ shelf }) => shelf === 'live');
  const retries = flyingLive.filter(({ dueMs }) => dueMs > 0).length;
  const freshSlots = lane.failures > 0 ? 1 : MAX_FRESH_IN_FLIGHT;
  return [
    retries === 0 ? live.retry : undefined,
    flyingLive.length - retries < freshSlots ? live.fresh : undefined,
    ...(flying.length === flyingLive.length ? [backfill.retry, backfill.fresh] : []),
  ];
}

function probeTime(lane: Lane, pack: Pack, ordered: boolean): number {
  if (pack.dueMs === 0 && lane.lastFailureWasRetry && !ordered) return 0;
  return Math.max(lane.probeMs, Math.min(pack.dueMs, lane.failedMs + MAX_PROBE_WAIT_MS));
}

/** What a subscription sends now, or else the time at which to ask again (Infinity: only after a change). */
export function plan(situation: Situation): Departure | number {
  const { lane, ordered, pace, nowMs } = situation;
  if (lane.paused) return Number.POSITIVE_INFINITY;
  if (lane.waitUntilMs > nowMs) return lane.waitUntilMs;
  const allowed = pace ? allowance(lane.sent, pace, nowMs) : { requests: UNLIMITED, nextMs: 0 };
  if (allowed.requests <= 0) return allowed.nextMs;

  const probe = isDown(lane);
  let wakeMs = Number.POSITIVE_INFINITY;
  for (const pack of candidates(situation)) {
    if (!pack) continue;
    const atMs = probe ? probeTime(lane, pack, ordered) : pack.dueMs;
    if (atMs <= nowMs)
      return { pack, probe, maxRequests: probe ? 1 : allowed.requests, spendsAttempt: pack.dueMs <= nowMs };
    wakeMs = Math.min(wakeMs, atMs);
  }
  return wakeMs;
}
