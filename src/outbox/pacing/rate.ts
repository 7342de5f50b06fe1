import { dig } from '../../base/json.ts';
import type { Spec } from '../../subscriptions/schema.ts';
import { isBot, isChat } from '../../subscriptions/traits.ts';

/** Bluesky's PDSs allow an account 11,666 creates a day, which its bots share. */
const BOT_WRITES_A_MINUTE = 8;

/** Times are rounded up to so many steps a window, which bounds what a lane stores. */
const STEPS = 240;
/** A request that has no answer after this long is taken to have arrived. */
export const ARRIVED_MS = 300;

/** At most `requests` in any `windowMs`. */
interface Limit {
  requests: number;
  windowMs: number;
}

/**
 * A request counts against the limit until a window after its answer, since only that proves that it has arrived. For
 * `spread` it is enough that it has probably arrived, so a slow answer does not keep the next request waiting.
 */
export type Pace = Limit & { spread?: Limit };

/** Times and numbers of requests. */
export type Counts = [atMs: number, count: number][];

/** Alerts and a bot's writes may come in a burst. Other requests are spread out, a second's worth at a time. */
export function paceOf(spec: Spec, alertRate: number, all: Spec[]): Pace | undefined {
  if (isChat(spec)) return { requests: spec.ratePerMinute ?? alertRate, windowMs: 60_000 };
  if (isBot(spec)) {
    const sharing = all.filter(({ destination }) => dig(destination, 'account') === dig(spec.destination, 'account'));
    const minutes = spec.ratePerMinute === null ? sharing.length : 1;
    return { requests: spec.ratePerMinute ?? BOT_WRITES_A_MINUTE, windowMs: minutes * 60_000 };
  }
  if (spec.ratePerMinute === null) return undefined;
  const requests = Math.ceil(spec.ratePerMinute / 60);
  const spread = { requests, windowMs: (60_000 * requests) / spec.ratePerMinute };
  return { requests: spec.ratePerMinute, windowMs: 60_000, spread };
}

const within = (counts: Counts, { windowMs }: Limit, nowMs: number) =>
  counts.filter(([atMs]) => atMs + windowMs > nowMs);

/** Adds requests, and forgets those that no longer count. */
export function counted(counts: Counts, limit: Limit | undefined, requests: number, nowMs: number): Counts {
  if (!limit) return [];
  const stepMs = Math.floor(limit.windowMs / STEPS);
  const [recent, atMs] = [within(counts, limit, nowMs), Math.ceil(nowMs / stepMs) * stepMs];
  const before = recent.at(-1)?.[0] === atMs ? recent.pop() : undefined;
  return [...recent, [atMs, requests + (before?.[1] ?? 0)]];
}

/** How many requests may be made now. If none, `nextMs` is when that may change. `open` are by when they were handed out. */
export function allowance(pace: Pace, answered: Counts, arrived: Counts, open: Counts, nowMs: number) {
  const left = (limit: Limit, counts: Counts, openMs: (takenMs: number) => number) => {
    const recent = within([...counts, ...open.map(([atMs, count]): Counts[0] => [openMs(atMs), count])], limit, nowMs);
    const requests = recent.reduce((rest, [, count]) => rest - count, limit.requests);
    return { requests, nextMs: Math.ceil(Math.min(...recent.map(([atMs]) => atMs)) + limit.windowMs) };
  };
  const whole = left(pace, answered, () => nowMs);
  const now = pace.spread && left(pace.spread, arrived, (takenMs) => takenMs + ARRIVED_MS);
  return now && whole.requests > 0 && now.requests < whole.requests ? now : whole;
}
