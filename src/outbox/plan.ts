import type { Spec } from '../subscriptions/schema.ts';
import { isDown, isSlow, type Lane, MAX_PROBE_WAIT_MS } from './lane.ts';
import type { Pack, WaitingShelf } from './pack-store.ts';
import { allowance, type Pace } from './rate.ts';
import { CONNECTIONS, limitOf } from './throttle.ts';

const UNLIMITED = 10_000;
/** The shares of the limit that retries and a backfill may use, so that neither holds up fresh live events. */
const RETRY_SHARE = 0.25;
const BACKFILL_SHARE = 0.5;

/** How a pack is to be sent. */
export interface Terms {
  /** Requests open at once. They count against the receiver's limit from now until the flight is settled. */
  width: number;
  maxRequests: number;
  probe: boolean;
  /** False for a probe with an event whose own retry is not yet due. */
  spendsAttempt: boolean;
  /** It goes through the second queue. */
  slow: boolean;
}

export interface Situation {
  lane: Lane;
  spec: Spec;
  pace: Pace | undefined;
  flying: (Terms & { pack: Pack; claimed: boolean })[];
  /** Whether a shelf has events that are not in flight. */
  hasWaiting(shelf: WaitingShelf): boolean;
  /** A shelf's next retry, whether due yet or not. */
  retry(shelf: WaitingShelf): Pack | undefined;
  nowMs: number;
}

/** A retry, or else untried events from a shelf's line, where it may be that none is free to go. */
interface Source {
  shelf: WaitingShelf;
  retry?: Pack;
}

export type Choice = Source & { terms: Terms };

export const widthOf = (flights: { width: number }[]): number => flights.reduce((sum, { width }) => sum + width, 0);

export const isSlowWork = (pack: Pick<Pack, 'shelf' | 'attempts'>, lane: Lane, nowMs: number): boolean =>
  pack.attempts > 0 || pack.shelf === 'backfill' || isDown(lane) || isSlow(lane, nowMs);

/** What could go next, best first, whether or not it is due. */
function sources({ lane, spec, flying, hasWaiting, retry }: Situation, limit: number): Source[] {
  const shelves = (['live', 'backfill'] as const).filter(hasWaiting);
  const retries = (shelf: WaitingShelf) => [retry(shelf)].flatMap((pack) => (pack ? [{ shelf, retry: pack }] : []));
  if (flying.length > 0 && (spec.ordered === true || isDown(lane))) return [];
  if (spec.ordered === true) return shelves.slice(0, 1).map((shelf) => ({ shelf, retry: retry(shelf) }));
  // An untried event is the best probe: the others may be what the receiver refuses.
  if (isDown(lane)) return [...shelves.map((shelf) => ({ shelf })), ...shelves.flatMap(retries)];

  const sortOf = ({ shelf, dueMs }: Pack) => (shelf === 'backfill' ? shelf : dueMs > 0 ? 'retry' : 'fresh');
  const { fresh = [], retry: retrying = [], backfill = [] } = Object.groupBy(flying, ({ pack }) => sortOf(pack));
  // One flight at a time finds out whether a receiver that has begun to fail is down.
  const isInDoubt = lane.failures > 0 && !lane.lastFailureWasRetry;
  const hasRoom = (flights: Terms[], share: number) =>
    isInDoubt ? flights.length === 0 : widthOf(flights) < limit * share;
  return shelves.flatMap((shelf): Source[] => {
    if (shelf === 'backfill') return hasRoom(backfill, BACKFILL_SHARE) ? [...retries(shelf), { shelf }] : [];
    return [...(hasRoom(retrying, RETRY_SHARE) ? retries(shelf) : []), ...(hasRoom(fresh, 1) ? [{ shelf }] : [])];
  });
}

function probeTime({ lane, spec }: Situation, retry: Pack | undefined): number {
  if (!retry && lane.lastFailureWasRetry && spec.ordered !== true) return 0;
  return Math.max(lane.probeMs, Math.min(retry?.dueMs ?? 0, lane.failedMs + MAX_PROBE_WAIT_MS));
}

/**
 * A batch that ends with messages waiting frees one consumer and adds another, so two for each let a queue double its
 * consumers. More would only stand before other subscriptions' messages.
 */
function mayQueue({ flying }: Situation, slow: boolean): boolean {
  const inQueue = flying.filter((flight) => flight.slow === slow);
  const claimed = inQueue.filter((flight) => flight.claimed).length;
  return inQueue.length - claimed < Math.max(2, 2 * claimed);
}

/** What a subscription may send now, best first, and when to ask again (Infinity: only after a change). */
export function plan(situation: Situation): { choices: Choice[]; wakeMs: number } {
  const { lane, spec, pace, flying, nowMs } = situation;
  const wait = (wakeMs = Number.POSITIVE_INFINITY) => ({ choices: [] as Choice[], wakeMs });
  if (lane.paused) return wait();
  if (lane.waitUntilMs > nowMs) return wait(lane.waitUntilMs);
  const allowed = pace ? allowance(lane.sent, pace, nowMs) : { requests: UNLIMITED, nextMs: 0 };
  if (pace) allowed.requests -= flying.reduce((sum, { maxRequests }) => sum + maxRequests, 0);
  if (allowed.requests <= 0) return wait(allowed.nextMs);
  const limit = limitOf(lane.throttle, spec, nowMs);
  const room = limit - widthOf(flying);
  // A narrow flight costs a message like any other.
  if (room < Math.min(CONNECTIONS, limit) / 2) return wait();

  const probe = isDown(lane);
  const planned = wait();
  for (const source of sources(situation, limit)) {
    const dueMs = source.retry?.dueMs ?? 0;
    const atMs = probe ? probeTime(situation, source.retry) : dueMs;
    const slow = isSlowWork(source.retry ?? { shelf: source.shelf, attempts: 0 }, lane, nowMs);
    if (atMs > nowMs) planned.wakeMs = Math.min(planned.wakeMs, atMs);
    else if (mayQueue(situation, slow)) {
      const maxRequests = probe ? 1 : allowed.requests;
      const width = Math.min(CONNECTIONS, room, maxRequests);
      planned.choices.push({ ...source, terms: { width, maxRequests, probe, spendsAttempt: dueMs <= nowMs, slow } });
    }
  }
  return planned;
}
