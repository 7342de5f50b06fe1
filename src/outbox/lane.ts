import { noOutage } from './pacing/outage.ts';
import type { Counts } from './pacing/rate.ts';
import { newThrottle } from './pacing/throttle.ts';

/** Events that a full subscription did not take. */
export interface BacklogGap {
  from: string;
  to: string;
  count: number;
}

export const zeroCounters = () => ({ matched: 0, delivered: 0, retried: 0, discarded: 0, folded: 0, invalid: 0 });

/** All that is stored about the deliveries of one subscription, apart from its events. */
export const newLane = (id: string) => ({
  id,
  counters: zeroCounters(),
  paused: null as 'by operator' | 'by receiver' | null,
  /** In place of `MAX_BACKLOG_MB`, if it is less. */
  maxBytes: undefined as number | undefined,
  full: false,
  fullAt: 'backlog' as 'backlog' | 'storage',
  /** Whether the last of `gaps` is still growing. */
  gapOpen: false,
  gaps: [] as BacklogGap[],
  /** Failed requests in a row, of any sort. These two are only shown: `outage` decides. */
  failures: 0,
  failingSinceMs: 0,
  outage: noOutage(),
  /** The retries in packs up to this id may go before their time, once. */
  hurriedTo: 0,
  /** When the owner last resumed it, or gave it another address. */
  resumedMs: 0,
  waitUntilMs: 0,
  slowUntilMs: 0,
  throttle: newThrottle(),
  /** The requests that were answered lately, for a rate limit. */
  sent: [] as Counts,
  /** The consumers that may hold some of its events, and until when. After a restart it waits for them. */
  consumers: {} as Record<string, number>,
  /** When the last summary of late alerts was due. */
  summaryMs: 0,
  lastError: null as { message: string; atMs: number; outage?: string } | null,
  deliveredMs: null as number | null,
});

export type Lane = ReturnType<typeof newLane>;

/** For a minute after a slow request, and for as long as the failures last among which it came. */
export const isSlow = (lane: Lane, nowMs: number): boolean =>
  lane.slowUntilMs > (lane.failures > 0 ? lane.failingSinceMs : nowMs);
