import { CONSUMER_LOST_ERROR } from '../../outbox/order/backlog.ts';
import type { Outbox } from '../../outbox/outbox.ts';
import { isDown } from '../../outbox/pacing/outage.ts';
import type { Pack } from '../../outbox/packs/pack-store.ts';
import type { Subscription } from '../../subscriptions/schema.ts';
import { isChat } from '../../subscriptions/traits.ts';
import { Trend } from './trend.ts';

const HAND_OVER_MS = 2000;

/**
 * Watches whether each subscription moves and keeps up. It reads only what is stored, and none of the scheduler's
 * beliefs, so a fault in those shows here. It needs asking at least every minute.
 */
export class BacklogWatch {
  readonly #outbox: Outbox;
  /** By lane, so that a subscription's trend goes with it. */
  readonly #trends = new WeakMap<object, Trend>();

  constructor(outbox: Outbox) {
    this.#outbox = outbox;
  }

  /** How long its live events have waited, if it is falling behind. A pause or a chat's rate limit is meant. */
  behindMs(subscription: Subscription, nowMs: number): number | null {
    const lane = this.#outbox.lane(subscription.id);
    const backlog = this.#outbox.packs.tally(lane.id).live;
    const isExcused =
      backlog === 0 || lane.paused || isDown(lane.outage) || subscription.retired || isChat(subscription);
    const front = isExcused ? undefined : this.#fronts(subscription).find(({ category }) => category === 'live');
    const waitedMs = nowMs - (front?.storedMs ?? nowMs);
    const trend = this.#trends.get(lane) ?? new Trend();
    this.#trends.set(lane, trend);
    return trend.isFallingBehind({ atMs: nowMs, backlog, waitedMs }) ? waitedMs : null;
  }

  /** For how long something could have gone, while nothing has been delivered. */
  stillMs(subscription: Subscription, nowMs: number): number {
    const { packs } = this.#outbox;
    const { id, paused, deliveredMs, resumedMs } = this.#outbox.lane(subscription.id);
    if (paused) return 0;
    // An event whose batch failed, or whose consumers were ended, waits for a retry too, but no receiver has refused it.
    const isUnjudged = (pack: Pack) =>
      packs
        .listed(pack)
        .some(({ error, isAlone }) => error === CONSUMER_LOST_ERROR || (!isAlone && pack.attempts === 1));
    const retries = packs
      .firsts(id, 'dueMs > 0 ORDER BY dueMs')
      .map((pack) => (isUnjudged(pack) ? pack.storedMs : pack.dueMs));
    // What is set aside waits for a retry, or else for nothing.
    const aside = retries.length === 0 ? packs.firsts(id, 'dueMs < 0') : [];
    const isHeldUp = subscription.ordered === true && retries.some((dueMs) => dueMs > nowMs);
    // An event that the stream brought late has been held up since it was made. So one fault that follows another is no recovery.
    const times = [...this.#fronts(subscription), ...aside].map(({ storedMs, oldestUs }) =>
      nowMs - storedMs < HAND_OVER_MS ? storedMs : Math.min(storedMs, oldestUs / 1000),
    );
    const sinceMs = Math.min(nowMs, ...times, ...retries.map((dueMs) => (isHeldUp ? nowMs : dueMs)));
    return nowMs - Math.max(sinceMs, deliveredMs ?? 0, resumedMs);
  }

  /** The first pack of each category's line. Only in stream order does a retry hold those up. */
  #fronts({ id, ordered }: Subscription) {
    const { packs } = this.#outbox;
    const held = ordered === true ? packs.firsts(id, 'dueMs > 0').map(({ category }) => category) : [];
    return packs
      .firsts(id, 'dueMs = 0 ORDER BY position')
      .filter(({ category }) => !held.includes(category) && !held.includes('live'));
  }
}
