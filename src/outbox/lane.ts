import type { Report } from './messages.ts';
import { newThrottle } from './throttle.ts';

/** Failures in a row after which a receiver counts as down, and gets one probe at a time. */
export const DOWN_AFTER = 10;
export const MAX_PROBE_WAIT_MS = 60_000;
const STAYS_SLOW_MS = 60_000;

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
  full: false,
  fullAt: 'backlog' as 'backlog' | 'storage',
  /** Whether the last of `gaps` is still growing. */
  gapOpen: false,
  gaps: [] as BacklogGap[],
  failures: 0,
  failingSinceMs: 0,
  failedMs: 0,
  probeMs: 0,
  /** The last failure was that of an event which had failed before, so it says little about untried ones. */
  lastFailureWasRetry: false,
  waitUntilMs: 0,
  slowUntilMs: 0,
  throttle: newThrottle(),
  /** Times and numbers of recent requests, for a rate limit. */
  sent: [] as [number, number][],
  /** When the last summary of late alerts was due. */
  summaryMs: 0,
  lastError: null as { message: string; atMs: number } | null,
  deliveredMs: null as number | null,
});

export type Lane = ReturnType<typeof newLane>;

export const isDown = (lane: Lane): boolean => lane.failures >= DOWN_AFTER;

/** For a minute after a slow request, and for as long as the failures last among which it came. */
export const isSlow = (lane: Lane, nowMs: number): boolean =>
  lane.slowUntilMs > (lane.failures > 0 ? lane.failingSinceMs : nowMs);

/** The wait after this many failed attempts, or undefined when the schedule is spent. `random` is in [0, 1). */
export function retryWaitMs(scheduleSeconds: number[], attempts: number, random: number): number | undefined {
  const seconds = scheduleSeconds[attempts - 1];
  return seconds === undefined ? undefined : Math.round(seconds * 1000 * (0.8 + 0.4 * random));
}

export function probeWaitMs(scheduleSeconds: number[], failures: number, random: number): number {
  const step = Math.min(scheduleSeconds.length, Math.max(0, failures - DOWN_AFTER) + 1);
  return Math.min(MAX_PROBE_WAIT_MS, retryWaitMs(scheduleSeconds, step, random) ?? MAX_PROBE_WAIT_MS);
}

/** Updates what is known about the receiver. */
export function learnFrom(
  lane: Lane,
  report: Report,
  { wasRetry, schedule, nowMs, random }: { wasRetry: boolean; schedule: number[]; nowMs: number; random: number },
): void {
  if (report.results.some(({ outcome }) => outcome === 'delivered')) {
    lane.failures = 0;
    lane.deliveredMs = nowMs;
  }
  if (report.failuresInARow > 0) {
    if (lane.failures === 0) lane.failingSinceMs = nowMs;
    lane.failures += report.failuresInARow;
    lane.failedMs = nowMs;
    lane.probeMs = nowMs + probeWaitMs(schedule, lane.failures, random);
    lane.lastFailureWasRetry = wasRetry;
  }
  if (report.lastError) lane.lastError = { message: report.lastError, atMs: nowMs };
  if (report.waitMs) lane.waitUntilMs = Math.max(lane.waitUntilMs, nowMs + report.waitMs);
  if (report.pause) lane.paused ??= 'by receiver';
  if (report.slow && !wasRetry) lane.slowUntilMs = nowMs + STAYS_SLOW_MS;
}

/** Gives the receiver a clean start, for when its address was fixed or the operator says that it is back. */
export function forgive(lane: Lane): void {
  lane.failures = 0;
  lane.waitUntilMs = 0;
  lane.slowUntilMs = 0;
  lane.throttle = { ...newThrottle(), times: lane.throttle.times };
  if (lane.paused === 'by receiver') lane.paused = null;
}
