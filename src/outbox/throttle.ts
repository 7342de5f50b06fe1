import type { Spec } from '../subscriptions/schema.ts';
import { batchSizeOf, concurrencyOf } from '../subscriptions/traits.ts';
import type { Report } from './messages.ts';
import { packCapacity } from './pack.ts';

/** Requests that one invocation may have waiting for an answer. More would queue, with their timeouts running. */
export const CONNECTIONS = 6;

/** Long enough to be cheap in queue messages, and short enough that another subscription soon gets its turn. */
const FLIGHT_MS = 2500;
/** A queue adds a consumer only when a batch ends, so flights are brief while many more are needed. */
const BRIEF_FLIGHT_MS = 500;
/** Connections stand idle while a flight's last requests end, so even a slow receiver gets a few rounds. */
const FEW_ROUNDS = 4;
const FEW_ROUNDS_MS = 4000;
const ASSUMED_RESPONSE_MS = 200;
const KEPT_TIMES = 200;
const RECENT_TIMES = 40;
/** For this long after a cut, or while answers are slowing, the limit grows by one a flight. Otherwise it doubles. */
const WARY_MS = 10_000;
const FORGOTTEN_MS = 300_000;
const JITTER_MS = 50;
const HOUR_MS = 3_600_000;

/** What is known of how much a receiver can take. */
export const newThrottle = () => ({
  /** How long its latest requests took, oldest first. */
  times: [] as number[],
  /** Requests open at once, since it last showed strain. */
  limit: null as number | null,
  cutMs: 0,
  /** Its median response time when it is at ease. */
  easyMs: null as number | null,
  /** Its median when the limit was cut for slowness, until a later flight shows whether that helped. */
  strainedMs: null as number | null,
  /** The most events in a flight, since a consumer ended on more; how often one has, and when last. */
  smaller: null as { events: number; lapses: number; atMs: number } | null,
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

/** One lapse may be chance, and is forgotten after an hour. With each further one the limit is kept far longer. */
export function packLimitOf({ smaller }: Throttle, nowMs: number): number {
  const isKept = smaller && nowMs < smaller.atMs + HOUR_MS * 30 ** (smaller.lapses - 1);
  return isKept ? smaller.events : Number.POSITIVE_INFINITY;
}

/** For a flight that was too much for its consumer. False if it teaches nothing new. */
export function learnFromLapse(throttle: Throttle, events: number, nowMs: number): boolean {
  const half = Math.ceil(events / 2);
  if (events === 1 || events > packLimitOf(throttle, nowMs)) return false;
  throttle.smaller = { events: half, lapses: (throttle.smaller?.lapses ?? 0) + 1, atMs: nowMs };
  return true;
}

/** How many events make a flight that has this many requests open at once. */
export function flightSize({ times }: Throttle, spec: Spec, width: number, brief = false): number {
  const recent = times.slice(-RECENT_TIMES);
  const meanMs = recent.length > 0 ? recent.reduce((sum, ms) => sum + ms) / recent.length : ASSUMED_RESPONSE_MS;
  const flightMs = brief ? BRIEF_FLIGHT_MS : Math.max(FLIGHT_MS, Math.min(FEW_ROUNDS * meanMs, FEW_ROUNDS_MS));
  const rounds = Math.max(1, Math.round(flightMs / Math.max(1, meanMs)));
  const batchSize = batchSizeOf(spec);
  return Math.min(packCapacity(batchSize), rounds * width * batchSize);
}

export interface Circumstances {
  /** When the flight was planned, and how many requests it could have open. */
  plannedMs: number;
  width: number;
  /** The same for all the subscription's flights that are with a consumer, this one included. */
  inUse: number;
  /** Its events had failed before, or the receiver was down, so their failing says nothing about load. */
  expectedToFail: boolean;
  nowMs: number;
}

/** Halves the limit when a receiver shows strain, and raises it again while it shows none. */
export function adjust(throttle: Throttle, report: Report, flight: Circumstances): void {
  const { responseMs = [], strain } = report;
  const { inUse, nowMs } = flight;
  throttle.times = [...throttle.times, ...responseMs].slice(-KEPT_TIMES);
  // Flights from before a cut all met the same trouble, which is answered once.
  if (flight.plannedMs < throttle.cutMs) return;
  if (nowMs - throttle.cutMs > FORGOTTEN_MS) throttle.limit = null;
  const cut = () => {
    throttle.limit = Math.ceil(Math.min(throttle.limit ?? Number.POSITIVE_INFINITY, Math.max(inUse, CONNECTIONS)) / 2);
    throttle.cutMs = nowMs;
  };
  if (strain === 'refused' || (strain === 'failing' && !flight.expectedToFail)) {
    cut();
    return;
  }
  const medianMs = percentile(responseMs, 0.5);
  if (strain || medianMs === null) return;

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
  if (throttle.limit !== null) throttle.limit += isWary ? 1 : flight.width;
}
