import type { Spec } from '../../subscriptions/schema.ts';
import { concurrencyOf } from '../../subscriptions/traits.ts';
import type { Result } from '../slices/messages.ts';

/** Requests that one invocation may have waiting for an answer. More would queue, with their timeouts running. */
export const CONNECTIONS = 6;

const ASSUMED_RESPONSE_MS = 200;
const [KEPT_TIMES, RECENT_TIMES] = [200, 40];
/** An answer counts half as much after this long, so that the first after a quiet spell tells how the receiver is now. */
const HALF_LIFE_MS = 2000;
/** For this long after a cut, or while answers are slowing, the limit grows slowly. Otherwise it doubles. */
const WARY_MS = 10_000;
const FORGOTTEN_MS = 300_000;
const JITTER_MS = 50;
/** The share of requests with a 5xx or no answer above which the cause may be load, and not a few events. */
const STRAINED_SHARE = 0.2;

/** What is known of how much a receiver can take. */
export const newThrottle = () => ({
  /** How long its latest requests took, oldest first. */
  times: [] as number[],
  /** The mean of the recent ones, and how many it stood for when it was made. */
  mean: undefined as { ms: number; weight: number; atMs: number } | undefined,
  /** Requests open at once, since it last showed strain. */
  limit: null as number | null,
  cutMs: 0,
  /** Its median response time when it is at ease. */
  easyMs: null as number | null,
  /** Its median when the limit was cut for slowness, until later requests show whether that helped. */
  strainedMs: null as number | null,
  /** The share that fails even one request at a time, which is then no strain. */
  usualShare: 0,
});

export type Throttle = ReturnType<typeof newThrottle>;

export function percentile(times: number[], share: number): number | null {
  return times.toSorted((a, b) => a - b)[Math.ceil(times.length * share) - 1] ?? null;
}

/** How many requests may be open at once. */
export function limitOf({ limit, cutMs }: Throttle, spec: Spec, nowMs: number): number {
  const cap = concurrencyOf(spec);
  return limit === null || nowMs - cutMs > FORGOTTEN_MS ? cap : Math.min(cap, limit);
}

export const meanMsOf = ({ mean }: Throttle): number => Math.max(1, mean?.ms ?? ASSUMED_RESPONSE_MS);

export function noteTimes(throttle: Throttle, results: Result[], nowMs: number): void {
  const step = Math.ceil(results.length / CONNECTIONS);
  for (let index = 0; index < results.length; index += step) {
    const [ms, before] = [results[index]?.ms ?? 0, throttle.mean ?? { ms: 0, weight: 0, atMs: nowMs }];
    const weight = Math.min(RECENT_TIMES, 1 + before.weight * 2 ** ((before.atMs - nowMs) / HALF_LIFE_MS));
    throttle.mean = { ms: before.ms + (ms - before.ms) / weight, weight, atMs: nowMs };
    throttle.times.push(ms);
  }
  throttle.times.splice(0, throttle.times.length - KEPT_TIMES);
}

export const isRefusal = ({ status, waitMs }: Result): boolean => status === 429 || Boolean(waitMs);

/**
 * Halves the limit when a receiver shows strain, and raises it again while it shows none. `results` are about a
 * second's first attempts, all begun since the last cut, and `inUse` is the most requests that were open among them.
 */
export function adjust(throttle: Throttle, results: Result[], inUse: number, nowMs: number): void {
  if (nowMs - throttle.cutMs > FORGOTTEN_MS) throttle.limit = null;
  const cut = () => {
    throttle.limit = Math.ceil(Math.min(throttle.limit ?? Number.POSITIVE_INFINITY, Math.max(inUse, CONNECTIONS)) / 2);
    throttle.cutMs = nowMs;
  };
  const share =
    results.filter(({ outcome, status = 500 }) => outcome === 'failed' && status >= 500).length / results.length;
  const usualShare = throttle.usualShare ?? 0;
  // Few requests give a rough share. If it took as much to go on cutting as to begin, the limit would wander for minutes.
  const isFailing = share > usualShare + STRAINED_SHARE / (nowMs - throttle.cutMs < WARY_MS ? 2 : 1);
  const isUsual = isFailing && throttle.limit === 1;
  throttle.usualShare = isUsual ? share : Math.min(usualShare, share + STRAINED_SHARE);
  if (results.some(isRefusal) || (isFailing && !isUsual)) {
    cut();
    return;
  }
  if (isUsual) throttle.cutMs = Math.min(throttle.cutMs, nowMs - WARY_MS);
  const medianMs =
    percentile(
      results.map(({ ms = 0 }) => ms),
      0.5,
    ) ?? 0;
  // Fewer requests made it no quicker, so load is not what slows it.
  const isItsNature = inUse <= CONNECTIONS || medianMs > (throttle.strainedMs ?? Number.POSITIVE_INFINITY) * 0.8;
  const easyMs = throttle.easyMs ?? medianMs;
  const isSlowed = medianMs > 2 * easyMs + JITTER_MS;
  throttle.strainedMs = isSlowed && !isItsNature ? medianMs : null;
  if (throttle.strainedMs !== null) {
    cut();
    return;
  }
  throttle.easyMs = isSlowed ? medianMs : Math.min(easyMs, (3 * easyMs + medianMs) / 4);
  const isWary = nowMs - throttle.cutMs < WARY_MS || medianMs > 1.25 * throttle.easyMs + JITTER_MS;
  if (throttle.limit !== null) throttle.limit += isWary ? Math.ceil(inUse / 15) : Math.max(inUse, CONNECTIONS);
}
