import { plural } from '../../base/plain.ts';
import type { Lane } from '../lane.ts';
import type { Result } from '../slices/messages.ts';
import { afterFailure, isDown, noOutage } from './outage.ts';
import { newThrottle } from './throttle.ts';
import { blamesContent } from './verdict.ts';

/** What answers and the owner's commands change in a lane. */

/** A request that takes longer would hold up other subscriptions. */
const SLOW_MS = 3000;
const STAYS_SLOW_MS = 60_000;
/** After a shorter outage, retries keep their times: it may only have been a run of bad events. */
const LONG_OUTAGE_MS = 45_000;

export interface Circumstances {
  /** The request's first. */
  event: { key: string; isUntried: boolean };
  /** Failed attempts before this one. */
  attempts: number;
  /** It was a batch that is now halved, so its parts will tell. */
  isHalved: boolean;
  /** A request that was made later has succeeded. */
  isPassed: boolean;
  schedule: number[];
  timeoutMs: number;
  lastPackId: number;
  nowMs: number;
}

/** Gives a line for the log, if the receiver's state has changed. */
export function learn(lane: Lane, result: Result, about: Circumstances): string | undefined {
  const { event, attempts, isHalved, schedule, nowMs } = about;
  const [wasDown, wasPaused] = [isDown(lane.outage), lane.paused];
  if ((result.ms ?? 0) >= Math.min(SLOW_MS, 0.9 * about.timeoutMs) && attempts < 2)
    lane.slowUntilMs = nowMs + STAYS_SLOW_MS;
  if (result.outcome === 'delivered') {
    if (wasDown && nowMs - lane.outage.downSinceMs >= LONG_OUTAGE_MS) lane.hurriedTo = about.lastPackId;
    if (lane.failures > 0) lane.outage = noOutage();
    lane.failures = 0;
    lane.deliveredMs = nowMs;
    return wasDown ? 'the receiver is back' : undefined;
  }
  if (result.error) lane.lastError = { message: result.error, atMs: nowMs, outage: result.outage };
  if (result.waitMs) lane.waitUntilMs = Math.max(lane.waitUntilMs, nowMs + result.waitMs);
  if (result.pause) lane.paused ??= 'by receiver';
  if (result.status === 413 && isHalved) return undefined;
  // Only a receiver that is working says this.
  if (result.isAborted) {
    lane.outage = noOutage();
    return undefined;
  }
  if (lane.failures++ === 0) lane.failingSinceMs = nowMs;
  const failure = {
    key: result.count === 1 ? event.key : undefined,
    isFirstAttempt: result.count === 1 ? event.isUntried : attempts === 0 && !isHalved,
    blamesContent: blamesContent(result),
    isKnownOutage: !!result.outage,
  };
  if (!about.isPassed) lane.outage = afterFailure(lane.outage, failure, schedule, nowMs, Math.random());
  if (lane.paused && !wasPaused) return 'paused, because its receiver says that it is gone';
  return isDown(lane.outage) && !wasDown ? 'the receiver is down' : undefined;
}

export function failureNews(lane: Lane, retried: number, dead: number): string[] {
  return [
    ...(dead > 0 ? [`${plural(dead, 'event')} ran out of attempts and became dead letters`] : []),
    ...(retried > 0 && !isDown(lane.outage) ? [`${plural(retried, 'event')} failed and will be retried`] : []),
  ];
}

/** Gives the receiver a clean start, for when its address was fixed or the owner says that it is back. */
export function resetFailures(lane: Lane, lastPackId: number, nowMs: number): void {
  Object.assign(lane, { failures: 0, outage: noOutage(), waitUntilMs: 0, slowUntilMs: 0 });
  Object.assign(lane, { hurriedTo: lastPackId, resumedMs: nowMs });
  lane.throttle = { ...newThrottle(), times: lane.throttle.times, mean: lane.throttle.mean };
  if (lane.paused === 'by receiver') lane.paused = null;
}
