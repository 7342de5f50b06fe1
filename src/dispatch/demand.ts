import { CONNECTIONS, meanMsOf } from '../outbox/pacing/throttle.ts';
import type { Offer } from '../outbox/slices/plan.ts';
import type { Slicer } from '../outbox/slices/slicer.ts';
import { type Consumer, MAX_IDLE_MS } from './consumer.ts';
import type { Pool } from './pool.ts';

/** Consumers are called so that ready work takes this long. A lone burst gets few, since each costs a message. */
const TARGET_MS = { steady: 400, lone: 2500 };
/** Flushes that have followed one another for this long are a steady stream. */
const STEADY_AFTER_MS = 2500;
const MAX_GAP_MS = 5000;
const PEAK_MS = 5000;
/** A steady stream has enough consumers while they take all that is ready this soon. */
const TAKEN_WITHIN_MS = 450;
/** An idle consumer stays for a rate limit that lifts this soon. */
const PACE_WAIT_MS = 2500;
/** A consumer makes way this soon for other messages of its queue. */
const AWAITED_AGE_MS = 3000;
const RECHECK_MS = 500;

/** What each subscription can send now. */
export type Offers = Map<Slicer, Offer[]>;

/** For each queue: the most consumers that were wanted lately, and since when work has been ready. */
const noNeed = () => ({ peak: 0, peakMs: 0, readyMs: Number.POSITIVE_INFINITY });

/** Calls as many consumers as there is work for, and says which are to stay and which to leave. */
export class Demand {
  readonly pools: [quick: Pool, slow: Pool];
  /** Until when the doctor waits for its messages. */
  examinedUntilMs = 0;
  readonly #gapMs: number;
  readonly #readers: () => Pool;
  readonly #needs = [noNeed(), noNeed()] as const;
  #runBeganMs = 0;
  #flushedMs = 0;

  /** `readers`: the consumers that read accounts, which come from the second queue too. */
  constructor(pools: Demand['pools'], readers: () => Pool, flushIntervalMs: number) {
    [this.pools, this.#readers] = [pools, readers];
    this.#gapMs = Math.min(MAX_GAP_MS, 1.5 * Math.max(500, flushIntervalMs));
  }

  /** How many queue messages deliveries have taken. */
  get messages(): number {
    return this.pools[0].messages + this.pools[1].messages;
  }

  poolOf({ isSlow }: { isSlow: boolean }): Pool {
    return this.pools[isSlow ? 1 : 0];
  }

  /** For each flush that stored events. */
  flushed(nowMs: number): void {
    if (nowMs - this.#flushedMs > this.#gapMs) this.#runBeganMs = nowMs;
    this.#flushedMs = nowMs;
  }

  /** On the second queue a slice takes so long that one leaver at a time would add consumers too slowly. */
  mustMakeWay(consumer: Consumer, nowMs: number): boolean {
    const pool = this.poolOf(consumer);
    const isAwaited = nowMs < this.examinedUntilMs || (consumer.isSlow && (pool.isShort || this.#readers().isShort));
    return (pool.wantsLeaver && consumer.events > 0) || (isAwaited && nowMs - consumer.joinedMs >= AWAITED_AGE_MS);
  }

  /**
   * Until when an idle consumer waits for work. On a quiet stream that is in the past. On a steady one it stays even
   * if it is not needed just now: waiting costs nothing, and calling it again would cost several messages.
   */
  staysUntilMs({ heardMs }: Consumer, offers: Offers): number {
    const paceMs = paceMsOf(offers);
    const untilMs = Math.max(this.#steadyUntilMs, paceMs <= heardMs + PACE_WAIT_MS ? paceMs + 1 : 0);
    return Math.min(untilMs, heardMs + MAX_IDLE_MS);
  }

  /** Asks one queue for the consumers that are lacking, and gives the time at which to ask again. */
  call(isSlow: boolean, offers: Offers, consumers: Consumer[], nowMs: number): number {
    const present = consumers.filter((consumer) => consumer.isSlow === isSlow);
    const busyMs = present.flatMap((consumer) => consumer.busyMs(nowMs) ?? []);
    // A rate limit lets a backlog out a second's worth at a time, as the flushes of a steady stream do.
    if (paceMsOf(offers) <= nowMs + PACE_WAIT_MS) this.flushed(nowMs);
    const isSteady = this.#steadyUntilMs > nowMs;
    const wanted = wantedFor(offers, busyMs, isSlow, isSteady);
    const need = this.#needs[isSlow ? 1 : 0];
    need.readyMs = wanted > 0 ? Math.min(need.readyMs, nowMs) : Number.POSITIVE_INFINITY;
    // Work comes a flush at a time, and as many will be wanted at the next.
    if (isSteady && (wanted >= need.peak || nowMs - need.peakMs >= PEAK_MS)) [need.peak, need.peakMs] = [wanted, nowMs];
    const isPressing = !isSteady || nowMs - need.readyMs >= TAKEN_WITHIN_MS;
    const askMs = this.poolOf({ isSlow }).ask(isSteady ? need.peak : wanted, present.length, nowMs, isPressing);
    // A slice that takes longer than it should is one consumer fewer.
    const mayLack = busyMs.length > 0 && offers.values().some(({ length }) => length > 0);
    return mayLack ? Math.min(askMs, nowMs + RECHECK_MS) : askMs;
  }

  get #steadyUntilMs(): number {
    return this.#flushedMs - this.#runBeganMs >= STEADY_AFTER_MS ? this.#flushedMs + this.#gapMs : 0;
  }
}

/** When a rate limit next lets events out that it is holding back: 0 if some could go now, and not all. */
function paceMsOf(offers: Offers): number {
  const paced = offers.entries().filter(([{ lane }]) => lane.sent.length > 0);
  return Math.min(
    ...paced.map(([{ wakeMs }, own]) => (own.some(({ ready, allowed }) => ready > allowed) ? 0 : wakeMs)),
  );
}

/** None if no work is ready. `busyMs`: for each consumer that has a slice, about how long that will take. */
function wantedFor(offers: Offers, busyMs: number[], isSlow: boolean, isSteady: boolean): number {
  const shareOf = (ms: number, isUrgent: boolean) => ms / (isSteady && isUrgent ? TARGET_MS.steady : TARGET_MS.lone);
  let [ready, most] = [0, 0];
  for (const [{ lane }, own] of offers) {
    for (const { queue, room, ...offer } of own.filter((offer) => offer.isSlow === isSlow)) {
      const rounds = Math.ceil(Math.min(offer.ready, offer.allowed) / CONNECTIONS);
      const consumers = Math.min(rounds, Math.ceil(room / CONNECTIONS));
      ready += Math.min(consumers, shareOf(rounds * meanMsOf(lane.throttle), queue === 'live'));
      most += consumers;
    }
  }
  const busy = busyMs.reduce((sum, ms) => sum + Math.min(1, shareOf(ms, true)), 0);
  return ready > 0 ? Math.min(busyMs.length + most, Math.ceil(busy + ready)) : 0;
}
