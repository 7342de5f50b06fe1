import { plural } from '../base/plain.ts';
import { Timer } from '../base/timer.ts';
import type { Env } from '../settings/env.ts';
import type { Settings } from '../settings/index.ts';
import type { Database } from '../storage/database.ts';
import type { History } from '../storage/history.ts';
import type { Log } from '../storage/log.ts';
import type { Subscription } from '../subscriptions/schema.ts';
import type { Subscriptions } from '../subscriptions/store.ts';
import { batchSizeOf, isBot, isChat } from '../subscriptions/traits.ts';
import { Departures } from './departures.ts';
import { type Flight, Flights } from './flights.ts';
import { DOWN_AFTER, forgive, isDown, type Lane, learnFrom } from './lane.ts';
import { foldLateAlerts } from './late-alerts.ts';
import type { Claim, Report } from './messages.ts';
import type { Outbox } from './outbox.ts';
import { indexOf, isLarge } from './pack.ts';
import type { Pack, WaitingShelf } from './pack-store.ts';
import { isSlowWork, plan, widthOf } from './plan.ts';
import { paceOf, withinWindow } from './rate.ts';
import { refile } from './refile.ts';
import type { Superseded } from './superseded.ts';
import { adjust, learnFromLapse, limitOf, packLimitOf, percentile } from './throttle.ts';

/** Claims without a report after which the pack itself is suspected of ending its consumer. */
const MAX_LAPSES = 2;

export interface DispatcherParts {
  db: Database;
  env: Env;
  settings: Settings;
  log: Log;
  history: History;
  subscriptions: Subscriptions;
  outbox: Outbox;
  superseded: Superseded;
}

/** Moves packs from the outbox to consumers, and their reports back. */
export class Dispatcher {
  readonly flights: Flights;
  readonly departures: Departures;
  readonly #parts: DispatcherParts;
  /** Of claimed packs, so that recording their attempts does not read them again. */
  readonly #indexes = new WeakMap<Flight, Uint8Array>();
  readonly #timer: Timer;

  constructor(parts: DispatcherParts) {
    const { db, outbox } = parts;
    this.#parts = parts;
    this.#timer = new Timer(db.signal, () => this.dispatch());
    const wakeBy = (atMs: number) => this.#timer.by(atMs);
    this.flights = new Flights(parts, outbox.packs, wakeBy);
    this.departures = new Departures(outbox, this.flights, wakeBy);
  }

  /** Sends what is due, for these subscriptions or for all. */
  dispatch(ids?: string[]): void {
    const { db, settings, subscriptions } = this.#parts;
    if (settings.problems.length > 0) return;
    const nowMs = Date.now();
    db.transaction(() => {
      for (const subscription of ids?.map((id) => subscriptions.find(id)) ?? subscriptions.all()) {
        if (subscription && !subscription.retired) this.#fillSlots(subscription, nowMs);
      }
    });
    this.flights.send(nowMs);
  }

  /** Hands a pack to one consumer. Null if the ticket is spent, taken, or no longer fits what is known. */
  claim(ticket: string): Claim | null {
    const { db, settings, subscriptions, outbox } = this.#parts;
    const flight = this.flights.get(ticket);
    if (!flight || flight.claimed) return null;
    const subscription = subscriptions.get(flight.pack.subscription);
    const { id, destination, ordered, transform, include } = subscription;
    const lane = outbox.lane(id);
    const nowMs = Date.now();
    const { count } = flight.pack;
    if (flight.endedConsumer && learnFromLapse(lane.throttle, count, nowMs)) {
      const news = `a consumer ended on ${plural(count, 'event')}, so packs now hold at most ${packLimitOf(lane.throttle, nowMs)}`;
      this.#parts.log.add('delivery', `Subscription ${id}: ${news}.`);
    }
    if (flight.lapses >= MAX_LAPSES || count > packLimitOf(lane.throttle, nowMs)) {
      this.settle(ticket, lapseReport(flight.pack));
      return null;
    }
    const cleared = db.transaction(() => {
      const stillFits = settings.problems.length === 0 && this.#fits(flight, subscription, nowMs);
      if (stillFits && this.#dropSuperseded(flight, lane)) this.flights.claim(flight, nowMs);
      else this.#end(flight);
      return flight.claimed;
    });
    // Its place in the queue is free again.
    this.dispatch(isLarge(flight.pack) ? undefined : [id]);
    if (!cleared) return null;
    flight.outdated = false;
    const data = outbox.packs.data(flight.pack);
    this.#indexes.set(flight, indexOf(data).slice());
    const { attempts } = flight.pack;
    const suspect = attempts >= Math.min(2, settings.RETRY_SCHEDULE_SECONDS.length);
    return {
      subscription: id,
      turn: flight.turn,
      destination,
      ordered,
      transform,
      include,
      data,
      isAnyOrder: this.flights.gateOf(flight).holdsIndependent(ordered, flight.pack.count),
      width: flight.width,
      maxRequests: flight.maxRequests,
      maxFailures: Math.max(1, DOWN_AFTER - lane.failures),
      bisect: flight.probe ? 'none' : suspect ? 'any' : 'refused',
    };
  }

  /**
   * Does nothing for a ticket that is already settled, or that has been claimed again since: that consumer may have
   * sent an earlier event once more, and must be the one to send what follows it.
   */
  settle(ticket: string, report: Report): void {
    const { db, settings, subscriptions, outbox, history } = this.#parts;
    const flight = this.flights.get(ticket);
    if (!flight || (report.turn ?? flight.turn) !== flight.turn) return;
    const subscription = subscriptions.get(flight.pack.subscription);
    const lane = outbox.lane(subscription.id);
    const schedule = settings.RETRY_SCHEDULE_SECONDS;
    const nowMs = Date.now();
    db.transaction(() => {
      this.#end(flight);
      outbox.attempts.add(flight.pack, this.#indexes.get(flight) ?? outbox.packs.firstPart(flight.pack), report, nowMs);
      const rules = { schedule, batched: batchSizeOf(subscription) > 1, order: subscription.ordered, nowMs };
      const { delivered, retried, dead } = refile(outbox.packs, flight, report.results, rules);
      lane.counters.delivered += delivered;
      lane.counters.retried += retried;
      history.add('delivered', delivered, nowMs);
      history.add('failed', retried + dead, nowMs);
      history.note(
        lane.id,
        { delivered, failed: retried + dead, responseMs: percentile(report.responseMs ?? [], 0.5) ?? 0 },
        nowMs,
      );

      const before = { ...lane };
      const wasRetry = flight.pack.attempts > 0;
      if (!flight.outdated) {
        learnFrom(lane, report, { wasRetry, schedule, nowMs, random: Math.random() });
        const inUse = flight.width + this.#inUse(lane.id);
        adjust(lane.throttle, report, { ...flight, inUse, expectedToFail: wasRetry || flight.probe, nowMs });
      }
      if (report.starved) learnFromLapse(lane.throttle, flight.pack.count, nowMs);
      const pace = this.#paceOf(subscription);
      lane.sent = pace ? [...withinWindow(lane.sent, pace, nowMs), [nowMs, report.requests]] : [];
      if (isDown(before) && !isDown(lane)) outbox.packs.makeRetriesDue(lane.id);
      outbox.saveLane(lane);
      this.#logChange(before, lane, report, retried, dead);
    });
    // Others may be waiting for the room that a large pack took.
    this.dispatch(isLarge(flight.pack) ? undefined : [lane.id]);
  }

  /**
   * Forgets what the receiver did, and makes the whole backlog due. A message whose terms still hold keeps its place
   * in the queue, or calls that come faster than the queue hands over would stop all delivery.
   */
  startAfresh(id: string, { isRerouted = false } = {}): void {
    const { outbox } = this.#parts;
    const lane = outbox.lane(id);
    forgive(lane);
    outbox.saveLane(lane);
    outbox.packs.makeRetriesDue(id);
    const stillHolds = ({ probe, slow, pack }: Flight) =>
      !isRerouted && !probe && slow === isSlowWork(pack, lane, Date.now()) && this.flights.queueError === null;
    for (const flight of this.flights.of(id)) {
      if (flight.claimed) flight.outdated = true;
      else if (flight.lapses === 0 && !stillHolds(flight)) this.#end(flight);
    }
  }

  #fillSlots(subscription: Subscription, nowMs: number): void {
    const { outbox } = this.#parts;
    const { id, ordered } = subscription;
    const hasWaiting = (shelf: WaitingShelf) => this.departures.waiting(id, shelf) > 0;
    const retry = (shelf: WaitingShelf) => outbox.packs.retry(id, shelf, ordered === true);
    const lane = outbox.lane(id);
    const pace = this.#paceOf(subscription);
    while (hasWaiting('live') || hasWaiting('backfill')) {
      const flying = this.flights.of(id);
      const ask = () => plan({ lane, spec: subscription, pace, flying, hasWaiting, retry, nowMs });
      let { choices, wakeMs } = ask();
      if (choices.length > 0 && isChat(subscription) && foldLateAlerts(outbox.packs, lane, nowMs)) {
        outbox.saveLane(lane);
        ({ choices, wakeMs } = ask());
      }
      this.#timer.by(wakeMs);
      if (!choices.some((choice) => this.departures.start(subscription, choice, pace !== undefined, nowMs))) return;
    }
  }

  #paceOf(subscription: Subscription) {
    const { settings, subscriptions } = this.#parts;
    return paceOf(subscription, settings.ALERT_RATE_LIMIT, isBot(subscription) ? subscriptions.all() : []);
  }

  #end(flight: Flight): void {
    this.flights.end(flight);
    this.#parts.outbox.lines.reopen(flight.pack);
  }

  #inUse(id: string): number {
    return widthOf(this.flights.of(id).filter(({ claimed }) => claimed));
  }

  /** The receiver may have failed, been paused or had its limit lowered while the message was in the queue. */
  #fits(flight: Flight, subscription: Subscription, nowMs: number): boolean {
    const lane = this.#parts.outbox.lane(subscription.id);
    if (subscription.retired || lane.paused || lane.waitUntilMs > nowMs || (isDown(lane) && !flight.probe))
      return false;
    if (this.#inUse(lane.id) + flight.width > limitOf(lane.throttle, subscription, nowMs)) return false;
    return flight.slow || !isSlowWork(flight.pack, lane, nowMs);
  }

  /** False if nothing is left to send. */
  #dropSuperseded(flight: Flight, lane: Lane): boolean {
    const { outbox, superseded } = this.#parts;
    if (flight.pack.shelf !== 'backfill') return true;
    const kept = superseded.clear(lane.id, outbox.packs.entries(flight.pack));
    if (kept.length === flight.pack.count) return true;
    lane.counters.discarded += flight.pack.count - kept.length;
    outbox.saveLane(lane);
    this.flights.end(flight);
    flight.pack = outbox.packs.rewrite(flight.pack, kept) ?? flight.pack;
    return kept.length > 0;
  }

  #logChange(before: Lane, lane: Lane, { lastError }: Report, retried: number, dead: number): void {
    const say = (what: string) => this.#parts.log.add('delivery', `Subscription ${lane.id}: ${what}.`, lastError);
    if (dead > 0) say(`${plural(dead, 'event')} ran out of attempts and became dead letters`);
    if (lane.paused && !before.paused) say('paused, because its receiver says that it is gone');
    else if (isDown(lane) !== isDown(before)) say(isDown(lane) ? 'the receiver is down' : 'the receiver is back');
    else if (retried > 0 && !isDown(lane)) say(`${plural(retried, 'event')} failed and will be retried`);
  }
}

/** A consumer can run out of CPU or memory on a pack. It is halved, until a single event fails as any other. */
function lapseReport({ count }: Pack): Report {
  const half = Math.ceil(count / 2);
  const error = 'The queue consumer ended without reporting: it may have run out of CPU or memory.';
  const results: Report['results'] =
    count === 1
      ? [{ start: 0, count, outcome: 'failed', error }]
      : [
          { start: 0, count: half, outcome: 'split' },
          { start: half, count: count - half, outcome: 'split' },
        ];
  return { results, requests: 0, failuresInARow: 0, lastError: error };
}
