import type { Spec } from '../../subscriptions/schema.ts';
import { batchSizeOf } from '../../subscriptions/traits.ts';
import { isSlow, type Lane } from '../lane.ts';
import { type Item, QUEUES, type Queue, type Window } from '../order/window.ts';
import { chooseProbe, DOWN_AFTER, isDown } from '../pacing/outage.ts';
import { limitOf } from '../pacing/throttle.ts';

/** The shares of the limit that each may use, so that neither retries nor history hold up live events. */
const SHARES: Record<Queue, number> = { retry: 0.25, live: 1, history: 0.5 };

/** Work that may go now. */
export interface Offer {
  queue: Queue;
  /** It is for the consumers of the second queue. */
  isSlow: boolean;
  /** About how many requests are ready, how many may be made, and how many at once. */
  ready: number;
  allowed: number;
  room: number;
  /** The size of the first event. */
  bytes: number;
  probe?: Item;
}

export interface Situation {
  lane: Lane;
  spec: Spec;
  /** What its rate limit allows, if it has one. */
  paced: { requests: number; nextMs: number } | undefined;
  window: Window;
  /** The slices that are with consumers. */
  out: { queue: Queue; width: number; requests: { size: number }; takenMs: number }[];
  /** Slices that were taken before this have been passed by a success. */
  provenMs: number;
  nowMs: number;
}

const sum = (numbers: number[]) => numbers.reduce((total, one) => total + one, 0);

/** What the receiver's limits allow of what is ready, best first, or else when to ask again. */
export function plan({ lane, spec, paced, window, out, provenMs, nowMs }: Situation): Offer[] | number {
  if (lane.waitUntilMs > nowMs) return lane.waitUntilMs;
  if (paced && paced.requests <= 0) return paced.nextMs;
  const offerOf = ({ queue, bytes }: Item) => ({ queue, bytes, isSlow: queue === 'retry' || isSlow(lane, nowMs) });

  if (isDown(lane.outage)) {
    if (out.length > 0) return [];
    const ready = QUEUES.flatMap((queue) => [...window.ready[queue]]);
    const [untried, atMs] = chooseProbe(
      lane.outage,
      ready.filter(({ isUntried }) => isUntried),
    );
    const probe = untried ?? ready[0];
    if (atMs > nowMs || !probe) return atMs;
    return [{ ...offerOf(probe), ready: 1, allowed: 1, room: 1, probe }];
  }

  // Requests made since the last success count as failures to come, so that a receiver which is down gets only its ten.
  const { strikes } = lane.outage;
  const unproven = sum(out.map(({ requests, takenMs }) => (takenMs < provenMs ? 0 : requests.size)));
  const allowed = Math.min(paced?.requests ?? Infinity, strikes > 0 ? DOWN_AFTER - strikes - unproven : Infinity);
  const limit = limitOf(lane.throttle, spec, nowMs);
  const widthOf = (slices: typeof out) => sum(slices.map(({ width }) => width));
  let wakeMs = Number.POSITIVE_INFINITY;
  const offers = QUEUES.flatMap((queue) => {
    const [first] = window.ready[queue];
    if (!first) return [];
    // In stream order a retry stays in the window, and is ready before it is due.
    if (spec.ordered === true && first.pack.dueMs > nowMs && first.pack.id > lane.hurriedTo) {
      wakeMs = Math.min(wakeMs, first.pack.dueMs);
      return [];
    }
    const own = Math.ceil(limit * SHARES[queue]) - widthOf(out.filter((slice) => slice.queue === queue));
    const room = Math.min(own, limit - widthOf(out), allowed);
    const ready = Math.ceil(window.ready[queue].size / Math.min(batchSizeOf(spec), first.batch?.size ?? Infinity));
    return room > 0 ? [{ ...offerOf(first), ready, allowed, room }] : [];
  });
  return offers.length > 0 ? offers : wakeMs;
}
