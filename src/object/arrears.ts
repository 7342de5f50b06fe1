import type { Departures } from '../outbox/departures.ts';
import { isDown } from '../outbox/lane.ts';
import type { Outbox } from '../outbox/outbox.ts';
import type { Subscription } from '../subscriptions/schema.ts';
import { isChat } from '../subscriptions/traits.ts';
import { Trend } from './trend.ts';

/** Watches whether each subscription keeps up. It needs asking at least every minute. */
export class Arrears {
  readonly #outbox: Outbox;
  readonly #departures: Departures;
  /** By lane, so that a subscription's trend goes with it. */
  readonly #trends = new WeakMap<object, Trend>();

  constructor(outbox: Outbox, departures: Departures) {
    this.#outbox = outbox;
    this.#departures = departures;
  }

  /** How long its live events have waited, if it is falling behind. A pause or a chat's rate limit is meant. */
  behindMs(subscription: Subscription, nowMs: number): number | null {
    const lane = this.#outbox.lane(subscription.id);
    const backlog = this.#outbox.packs.tally(lane.id).live;
    const isExcused = backlog === 0 || lane.paused || isDown(lane) || subscription.retired || isChat(subscription);
    const waitedMs = isExcused ? 0 : nowMs - (this.#departures.dueSinceMs(subscription) ?? nowMs);
    const trend = this.#trends.get(lane) ?? new Trend();
    this.#trends.set(lane, trend);
    return trend.isFallingBehind({ atMs: nowMs, backlog, waitedMs }) ? waitedMs : null;
  }
}
