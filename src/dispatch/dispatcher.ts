import { plural } from '../base/plain.ts';
import { Timer } from '../base/timer.ts';
import type { Lane } from '../outbox/lane.ts';
import { resetFailures } from '../outbox/pacing/feedback.ts';
import { isLarge, LARGE_PACK_BYTES } from '../outbox/packs/pack.ts';
import { takeLateReport } from '../outbox/slices/late-reports.ts';
import type { Handout, Report } from '../outbox/slices/messages.ts';
import type { Offer } from '../outbox/slices/plan.ts';
import { Slicer, type SlicerParts } from '../outbox/slices/slicer.ts';
import type { Env } from '../settings/env.ts';
import { WAKE_FORMAT } from '../storage/tickets.ts';
import { isSocket } from '../subscriptions/traits.ts';
import type { Clients } from './clients.ts';
import { type Arrival, Consumer, MAX_AGE_MS } from './consumer.ts';
import { ConsumerLimit } from './consumer-limit.ts';
import { Demand, type Offers } from './demand.ts';
import { OldFlights } from './old-flights.ts';
import { Pool } from './pool.ts';
import { type Render, Sockets } from './sockets.ts';

/** Progress is stored with the next flush, and at the latest after this long or this many events, or once none is out. */
const UNSAVED = { ms: 500, events: 1000 };
/** A pack is in memory several times over on its way, so very large events go one or two at a time. */
const MAX_LARGE_BYTES_OUT = 16_000_000;
/** All windows together. Past it each keeps only a little. */
const [MAX_ITEMS, FEW_ITEMS] = [100_000, 500];

interface Parts extends SlicerParts {
  env: Env;
  clients: Clients;
  render: Render;
  later(): { steering: { backlogChanged(): void }; backfills: { pool: Pool } };
}

/**
 * Hands slices of every subscription's work to the consumers that ask.
 *
 * Which slice is with whom is in memory. What is stored is which consumers a subscription has used. After a restart it
 * waits for those, and each hands in again the reports that were not yet stored. So a deploy repeats nothing.
 *
 *   Consumer X delivers A and B, and reports them. The object restarts before it has stored that.
 *   The new object finds A and B in their pack, and X in the stored list, so it hands out nothing of theirs yet.
 *   X joins again with its report, and A and B are ticked off. Had X never come, they would go again after its lease.
 */
export class Dispatcher {
  readonly demand: Demand;
  readonly oldFlights: OldFlights;
  readonly sockets: Sockets;
  /** False from a storage failure until the next alarm. Results that cannot be stored would have events sent without end. */
  maySend = true;
  readonly #parts: Parts;
  readonly #timer: Timer;
  readonly #leaseMs: number;
  readonly #openedMs = Date.now();
  readonly #consumerLimit = new ConsumerLimit();
  /** The one that was served longest ago comes first. */
  readonly #slicers = new Map<string, Slicer>();
  readonly #consumers = new Map<string, Consumer>();
  /** Lanes to save before this turn ends. */
  readonly #changed = new Set<Lane>();
  #commitMs = Number.POSITIVE_INFINITY;

  constructor(parts: Parts) {
    const { db, env, settings, log } = parts;
    this.#parts = parts;
    this.#timer = new Timer(db.signal, () => this.dispatch());
    this.#leaseMs = 10_000 + 3000 * settings.WEBHOOK_TIMEOUT_SECONDS;
    const poolOf = (queue: Env['JETSTREAM_QUEUE'], isSlow: boolean) =>
      new Pool(
        queue,
        (ticket) => ({ format: WAKE_FORMAT, type: 'wake', ticket, isSlow }),
        log,
        () => this.#timer.by(0),
      );
    const [quick, slow] = [poolOf(env.JETSTREAM_QUEUE, false), poolOf(env.JETSTREAM_SLOW_QUEUE, true)];
    this.demand = new Demand([quick, slow], () => parts.later().backfills.pool, settings.FLUSH_INTERVAL_MS);
    this.oldFlights = new OldFlights(db, env.RECEIPTS, this.#leaseMs, (report) =>
      this.#turn(() => this.#takeLate(report)),
    );
    this.sockets = new Sockets(
      parts.clients,
      parts.render,
      settings.WEBHOOK_TIMEOUT_SECONDS * 1000,
      () => this.#timer.by(0),
      (id) => parts.subscriptions.find(id) && this.startAfresh(id),
    );
    db.signal.addEventListener('abort', () => {
      for (const { waiting } of this.#consumers.values()) waiting?.reject(db.signal.reason);
    });
  }

  /** A consumer begins, or goes on after a call that failed. `reports` are those that it does not know to be stored. */
  join(arrival: Arrival, reports: Report[]): void {
    const { db, subscriptions, outbox } = this.#parts;
    const known = this.#consumers.get(arrival.id);
    db.transaction(() => {
      if (known) {
        known.waiting?.resolve({ slice: null, unsaved: 0 });
        known.waiting = undefined;
        // With no report, the answer that held the slice was lost.
        this.#settle(
          known,
          reports.find(({ id }) => id === known.held?.id),
          Date.now(),
        );
      }
      for (const lane of known ? [] : subscriptions.all().map(({ id }) => outbox.lane(id))) {
        if (!(arrival.id in lane.consumers)) continue;
        for (const report of reports) if (report.subscription === lane.id) this.#takeLate(report);
        delete lane.consumers[arrival.id];
        outbox.saveLane(lane);
      }
    });
  }

  /** The same for one that has ended. */
  leave(arrival: Arrival, reports: Report[]): void {
    this.join(arrival, reports);
    const consumer = this.#consumers.get(arrival.id);
    this.#turn((nowMs) => {
      if (!consumer) return;
      this.#commitInTurn(nowMs);
      this.#release(consumer, nowMs, []);
    });
  }

  /** Takes the report of the consumer's slice, and resolves with its next. */
  async next(arrival: Arrival, report: Report | undefined): Promise<Handout> {
    const waiting = Promise.withResolvers<Handout>();
    waiting.promise.catch(() => {});
    const pool = this.demand.poolOf(arrival);
    if (report && !this.#consumers.has(arrival.id)) this.join(arrival, [report]);
    this.#turn((nowMs) => {
      const consumer = this.#consumers.get(arrival.id) ?? new Consumer(arrival, nowMs);
      if (!this.#consumers.has(arrival.id)) pool.arrived(arrival.messages, nowMs);
      // The one that has waited longest is served first.
      this.#consumers.delete(arrival.id);
      this.#consumers.set(arrival.id, consumer);
      this.#settle(consumer, report, nowMs);
      consumer.called(waiting, nowMs);
    });
    const handout = await waiting.promise;
    // A queue drops a consumer whose batch ends with no message waiting, so the next must be there first.
    if (!handout.slice) await pool.sent();
    return handout;
  }

  /** Takes an early report. The consumer keeps what is left of its slice. */
  tell({ id }: Arrival, report: Report): void {
    const consumer = this.#consumers.get(id);
    if (consumer?.held?.id !== report.id) return;
    const { slicer, out } = consumer.held;
    consumer.calls++;
    this.#turn((nowMs) => slicer.settle(out, report, nowMs));
  }

  /** Does whatever is due. */
  dispatch(): void {
    this.#turn(() => {});
  }

  /** Stores what has been reported, and gives the lanes that the caller must save in the same transaction. */
  commit(nowMs: number): Lane[] {
    const slicers = [...this.#slicers.values()].filter(({ unsaved }) => unsaved > 0);
    for (const slicer of slicers) slicer.commit(nowMs);
    for (const consumer of this.#consumers.values()) consumer.unsaved = 0;
    this.#commitMs = Number.POSITIVE_INFINITY;
    return slicers.map(({ lane }) => lane);
  }

  /** Forgets what the receiver did, and lets every retry go at once. */
  startAfresh(id: string): void {
    const { outbox } = this.#parts;
    const slicer = this.#slicerOf(id);
    if (slicer.unsaved > 0) slicer.commit(Date.now());
    for (const out of slicer.out) out.isOutdated = true;
    resetFailures(slicer.lane, outbox.packs.lastId, Date.now());
    outbox.saveLane(slicer.lane);
  }

  /** For a subscription that is deleted. */
  forget(id: string): void {
    this.sockets.dismiss(id, Date.now());
    for (const consumer of this.#consumers.values())
      if (consumer.held?.slicer.lane.id === id) consumer.held = undefined;
    this.#slicers.delete(id);
  }

  /** One transaction: a change, and then all that follows from it. Consumers are answered once it has been stored. */
  #turn(change: (nowMs: number) => void): void {
    const { db, outbox } = this.#parts;
    const nowMs = Date.now();
    const answers: (() => void)[] = [];
    const wasChanged = db.transaction(() => {
      change(nowMs);
      this.#timer.by(this.#work(nowMs, answers));
      for (const lane of this.#changed) outbox.saveLane(lane);
      return this.#changed.size > 0;
    });
    this.#changed.clear();
    for (const answer of answers) answer();
    if (wasChanged) this.#parts.later().steering.backlogChanged();
  }

  /** Gives the time at which there is more to do. */
  #work(nowMs: number, answers: (() => void)[]): number {
    const times = [this.oldFlights.expire(nowMs), this.sockets.settle(nowMs)];
    for (const consumer of this.#consumers.values()) {
      if (!consumer.waiting && nowMs >= consumer.heardMs + this.#leaseMs) this.#consumerLost(consumer, nowMs);
    }
    const offers: Offers = new Map();
    const unsaved = () => [...this.#slicers.values()].filter((slicer) => slicer.unsaved > 0);
    if (nowMs >= this.#commitMs) this.#commitInTurn(nowMs);
    let leaving = this.#serve(offers, times, nowMs, answers);
    // Nobody else would hand in their reports again. And storing those may set more free.
    if (leaving.length > 0 && unsaved().length > 0) {
      this.#commitInTurn(nowMs);
      leaving = this.#serve(offers, times, nowMs, answers);
    }
    if (leaving.length > 0) this.#commitInTurn(nowMs);
    for (const consumer of leaving) this.#release(consumer, nowMs, answers);
    let events = 0;
    for (const slicer of unsaved()) {
      events += slicer.unsaved;
      // Never in this turn, whose answers would wait for the disk.
      const isDue = events >= UNSAVED.events || slicer.out.size === 0;
      this.#commitMs = Math.min(this.#commitMs, nowMs + (isDue ? 0 : UNSAVED.ms));
    }
    const consumers = [...this.#consumers.values()];
    for (const isSlow of [false, true]) times.push(this.demand.call(isSlow, offers, consumers, nowMs));
    for (const { waiting, heardMs } of consumers) if (!waiting) times.push(heardMs + this.#leaseMs);
    return Math.min(this.#commitMs, ...times, ...Array.from(offers.keys(), ({ wakeMs }) => wakeMs));
  }

  /** Hands out what is ready, leaves the rest in `offers`, and gives the consumers that are to end. */
  #serve(offers: Offers, times: number[], nowMs: number, answers: (() => void)[]): Consumer[] {
    for (const slicer of this.#slicersInUse()) {
      if (!isSocket(this.#parts.subscriptions.get(slicer.lane.id))) offers.set(slicer, this.#offersOf(slicer, nowMs));
      else times.push(this.sockets.serve(slicer, () => this.#offersOf(slicer, nowMs), nowMs, answers));
    }
    return [...this.#consumers.values()].filter((consumer) => {
      if (!consumer.waiting) return false;
      if (consumer.isDone(this.#consumerLimit.limit, nowMs) || this.demand.mustMakeWay(consumer, nowMs)) return true;
      if (this.#hand(consumer, offers, nowMs, answers)) return false;
      const untilMs = this.demand.staysUntilMs(consumer, offers);
      if (untilMs > nowMs) times.push(untilMs);
      return untilMs <= nowMs;
    });
  }

  #commitInTurn(nowMs: number): void {
    for (const lane of this.commit(nowMs)) this.#changed.add(lane);
  }

  #offersOf(slicer: Slicer, nowMs: number): Offer[] {
    const { lane } = slicer;
    const awaited = Object.entries(lane.consumers).filter(([id]) => !this.#consumers.has(id));
    const untilMs = Math.min(this.#openedMs + this.#leaseMs, Math.max(0, ...awaited.map(([, atMs]) => atMs)));
    slicer.wakeMs = untilMs > nowMs ? untilMs : Number.POSITIVE_INFINITY;
    const isStopped = !this.maySend || this.#parts.settings.problems.length > 0;
    if (untilMs > nowMs || this.oldFlights.has(lane.id) || isStopped) return [];
    const items = this.#slicers.values().reduce((sum, other) => sum + (other === slicer ? 0 : other.size), 0);
    const offers = slicer.offers(nowMs, Math.max(FEW_ITEMS, MAX_ITEMS - items));
    const bytes = this.#largeBytesLeft();
    return offers.filter((offer) => offer.bytes <= bytes);
  }

  /**
   * False if there is nothing for it. The subscription with the fewest slices out goes first, so a slow receiver cannot
   * gather all consumers.
   */
  #hand(consumer: Consumer, offers: Offers, nowMs: number, answers: (() => void)[]): boolean {
    const offerOf = (slicer: Slicer) => offers.get(slicer)?.find(({ isSlow }) => isSlow === consumer.isSlow);
    for (;;) {
      const [slicer] = [...offers.keys()].filter(offerOf).sort((a, b) => a.out.size - b.out.size);
      const offer = slicer && offerOf(slicer);
      if (!slicer || !offer) return false;
      const { lane } = slicer;
      const taken = slicer.take(offer, consumer.budget(this.#consumerLimit.limit), nowMs);
      // Among equals it goes to the back. If all that it offered was dropped, this loop meets it again.
      this.#slicers.delete(lane.id);
      this.#slicers.set(lane.id, slicer);
      offers.delete(slicer);
      offers.set(slicer, this.#offersOf(slicer, nowMs));
      if (!taken) continue;
      if (!(consumer.id in lane.consumers)) this.#changed.add(lane);
      // From now on a late report could tick off an event that has to follow one which is sent again.
      for (const id of Object.keys(lane.consumers)) if (!this.#consumers.has(id)) delete lane.consumers[id];
      lane.consumers[consumer.id] = consumer.joinedMs + MAX_AGE_MS + this.#leaseMs;
      answers.push(consumer.take(slicer, ...taken, nowMs));
      if (isLarge(taken[0])) for (const other of offers.keys()) offers.set(other, this.#offersOf(other, nowMs));
      return true;
    }
  }

  #settle(consumer: Consumer, report: Report | undefined, nowMs: number): void {
    const { held } = consumer;
    consumer.held = undefined;
    if (report) consumer.unsaved++;
    consumer.isSpent ||= report?.isSpent === true;
    held?.slicer.settle(held.out, report?.id === held.id ? report : { results: [] }, nowMs);
    // Look-ups used up the invocation's requests before one event could be sent.
    if (report?.isSpent && report.results.length === 0 && consumer.events === held?.out.count) this.#noteEnd(consumer);
  }

  #release(consumer: Consumer, nowMs: number, answers: (() => void)[]): void {
    this.#consumers.delete(consumer.id);
    this.demand.poolOf(consumer).left(nowMs);
    if (!consumer.isSpent && consumer.events > 0) this.#consumerLimit.finished(consumer.events);
    for (const { lane } of this.#slicers.values()) {
      if (consumer.id in lane.consumers) this.#changed.add(lane);
      delete lane.consumers[consumer.id];
    }
    answers.push(() => consumer.waiting?.resolve({ slice: null, unsaved: 0 }));
  }

  #consumerLost(consumer: Consumer, nowMs: number): void {
    this.#consumers.delete(consumer.id);
    for (const { lane } of this.#slicers.values()) if (consumer.id in lane.consumers) lane.consumers[consumer.id] = 0;
    consumer.held?.slicer.consumerLost(consumer.held.out, nowMs);
    if (consumer.held) this.#noteEnd(consumer);
  }

  #noteEnd({ events }: Consumer): void {
    if (!this.#consumerLimit.ended(events)) return;
    const news = `A consumer ended on ${plural(events, 'event')}, so each now takes at most ${this.#consumerLimit.limit}.`;
    this.#parts.log.add('delivery', news);
  }

  #takeLate(report: Omit<Report, 'id'>): void {
    const { outbox, subscriptions } = this.#parts;
    const slicer = subscriptions.find(report.subscription) && this.#slicerOf(report.subscription);
    if (!slicer || slicer.out.size > 0) return;
    slicer.closeWindow(Date.now());
    takeLateReport(outbox, report, Date.now());
    slicer.spend(report.results.length, Date.now());
    this.#changed.add(slicer.lane);
  }

  #largeBytesLeft(): number {
    const large = [...this.#consumers.values()].flatMap(({ held }) =>
      held && isLarge(held.out) ? held.out.bytes : [],
    );
    if (large.length === 0) return Number.POSITIVE_INFINITY;
    return Math.max(
      LARGE_PACK_BYTES,
      large.reduce((left, bytes) => left - bytes, MAX_LARGE_BYTES_OUT),
    );
  }

  #slicerOf(id: string): Slicer {
    const slicer = this.#slicers.get(id) ?? new Slicer(this.#parts, id);
    if (!this.#slicers.has(id)) this.#slicers.set(id, slicer);
    return slicer;
  }

  /** Those of the subscriptions that have events. */
  #slicersInUse(): Slicer[] {
    const { subscriptions, outbox } = this.#parts;
    const hasEvents = (id: string) => outbox.packs.tally(id).live + outbox.packs.tally(id).backfill > 0;
    for (const { id } of subscriptions.all()) if (hasEvents(id)) this.#slicerOf(id);
    return [...this.#slicers.values()].filter(({ lane }) => hasEvents(lane.id));
  }
}
