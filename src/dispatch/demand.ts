import { CONNECTIONS } from '../outbox/pacing/throttle.ts';
import type { Offer } from '../outbox/slices/plan.ts';

/** Consumers are called so that ready work takes this long. A lone burst gets few, since each costs a message. */
const TARGET_MS = { steady: 400, lone: 2500 };
/** Flushes that have followed one another for this long are a steady stream. */
const STEADY_AFTER_MS = 2500;
const MAX_GAP_MS = 5000;
const PEAK_MS = 5000;
/** A steady stream has enough consumers while they take all that is ready this soon. */
const TAKEN_WITHIN_MS = 450;

/** For each queue: the most consumers that were wanted lately, and since when work has been ready. */
const noNeed = () => ({ peak: 0, peakMs: 0, readyMs: Number.POSITIVE_INFINITY });

export interface Load {
  offers: Offer[];
  /** Its receiver's mean response time. */
  meanMs: number;
}

/** Works out how many consumers are wanted, and whether an idle one should stay for the next flush. */
export class Demand {
  readonly #gapMs: number;
  #runBeganMs = 0;
  #flushedMs = 0;
  readonly #queues = [noNeed(), noNeed()] as const;

  constructor(flushIntervalMs: number) {
    this.#gapMs = Math.min(MAX_GAP_MS, 1.5 * Math.max(500, flushIntervalMs));
  }

  /** For each flush that stored events. */
  flushed(nowMs: number): void {
    if (nowMs - this.#flushedMs > this.#gapMs) this.#runBeganMs = nowMs;
    this.#flushedMs = nowMs;
  }

  /**
   * Until when an idle consumer waits for work. On a quiet stream that is in the past. On a steady one it stays even
   * if it is not needed just now: waiting costs nothing, and calling it again would cost several messages.
   */
  get waitUntilMs(): number {
    return this.#flushedMs - this.#runBeganMs >= STEADY_AFTER_MS ? this.#flushedMs + this.#gapMs : 0;
  }

  /** `busyMs`: for each consumer that has a slice, about how long that will take. */
  wanted(loads: Load[], busyMs: number[], isSlow: boolean, nowMs: number): { count: number; isPressing: boolean } {
    const isSteady = this.waitUntilMs > nowMs;
    const shareOf = (ms: number, isUrgent: boolean) => ms / (isSteady && isUrgent ? TARGET_MS.steady : TARGET_MS.lone);
    let [ready, most] = [0, 0];
    for (const { offers, meanMs } of loads) {
      for (const { queue, room, ...offer } of offers.filter((offer) => offer.isSlow === isSlow)) {
        const rounds = Math.ceil(Math.min(offer.ready, offer.allowed) / CONNECTIONS);
        const consumers = Math.min(rounds, Math.ceil(room / CONNECTIONS));
        ready += Math.min(consumers, shareOf(rounds * meanMs, queue === 'live'));
        most += consumers;
      }
    }
    const busy = busyMs.reduce((sum, ms) => sum + Math.min(1, shareOf(ms, true)), 0);
    const wanted = ready > 0 ? Math.min(busyMs.length + most, Math.ceil(busy + ready)) : 0;
    const own = this.#queues[isSlow ? 1 : 0];
    own.readyMs = ready > 0 ? Math.min(own.readyMs, nowMs) : Number.POSITIVE_INFINITY;
    if (!isSteady) return { count: wanted, isPressing: true };
    // Work comes a flush at a time, and as many will be wanted at the next.
    if (wanted >= own.peak || nowMs - own.peakMs >= PEAK_MS) [own.peak, own.peakMs] = [wanted, nowMs];
    return { count: own.peak, isPressing: nowMs - own.readyMs >= TAKEN_WITHIN_MS };
  }
}
