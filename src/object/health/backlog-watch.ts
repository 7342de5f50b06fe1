import { CONSUMER_LOST_ERROR } from '../../outbox/order/backlog.ts';
import type { Outbox } from '../../outbox/outbox.ts';
import { isDown } from '../../outbox/pacing/outage.ts';
import { retryWaitMs } from '../../outbox/pacing/verdict.ts';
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
  readonly #firstWaitMs: number;
  /** By lane, so that a subscription's trend goes with it. */
  readonly #trends = new WeakMap<object, Trend>();

  constructor(outbox: Outbox, schedule: number[]) {
    this.#firstWaitMs = retryWaitMs(schedule, 1, 1) + HAND_OVER_MS;
    this.#outbox = outbox;
  }

  /** How long its live events have waited, if it is falling behind. A pause or a chat's rate limit is meant. */
  behindMs(subscription: Subscription, nowMs: number): number | null {
    const lane = this.#outbox.lane(subscription.id);
    const { live, backfill } = this.#outbox.packs.tally(lane.id);
    const isExcused = live === 0 || lane.paused || isDown(lane.outage) || subscription.retired || isChat(subscription);
    const front = isExcused ? undefined : this.#fronts(subscription).find(({ category }) => category === 'live');
    const waitedMs = nowMs - (front?.storedMs ?? nowMs);
    const trend = this.#trends.get(lane) ?? new Trend();
    this.#trends.set(lane, trend);
    return trend.isFallingBehind({ atMs: nowMs, backlog: live + backfill, waitedMs }) ? waitedMs : null;
  }

  /** For how long something could have gone, while nothing has been delivered. */
  stillMs(subscription: Subscription, nowMs: number): number {
    const { packs } = this.#outbox;
    const { id, paused, deliveredMs, resumedMs } = this.#outbox.lane(subscription.id);
    if (paused) return 0;
    const retries = packs.firsts(id, 'dueMs > 0 ORDER BY dueMs').map((pack) => this.#couldGoMs(pack));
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

  /**
   * When a retry is due, or else from when it could have gone. No receiver has refused an event whose consumers were
   * ended. Nor one whose batch failed, which excuses one wait of the schedule and not the time before that.
   */
  #couldGoMs(pack: Pack): number {
    const entries = this.#outbox.packs.listed(pack);
    if (entries.some(({ error }) => error === CONSUMER_LOST_ERROR)) return pack.storedMs;
    const isBatch = pack.attempts === 1 && !entries[0]?.isAlone;
    return isBatch ? Math.min(pack.dueMs, pack.storedMs + this.#firstWaitMs) : pack.dueMs;
  }

  /** The first pack of each category's line. Only in stream order does a retry hold those up. */
  #fronts({ id, ordered }: Subscription) {
    const { packs } = this.#outbox;
    const retries = ordered === true ? packs.firsts(id, 'dueMs > 0') : [];
    const held = retries.filter((pack) => this.#couldGoMs(pack) === pack.dueMs).map(({ category }) => category);
    return packs
      .firsts(id, 'dueMs = 0 ORDER BY position')
      .filter(({ category }) => !held.includes(category) && !held.includes('live'));
  }
}
