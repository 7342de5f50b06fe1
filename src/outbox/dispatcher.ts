import type { Env } from '../env.ts';
import type { History } from '../observe/history.ts';
import type { Log } from '../observe/log.ts';
import type { Settings } from '../settings/index.ts';
import type { Database } from '../storage/database.ts';
import { batchSizeOf, isChat, type Subscription } from '../subscriptions/schema.ts';
import type { Subscriptions } from '../subscriptions/store.ts';
import { plural } from '../text/plain.ts';
import { Timer } from '../timer.ts';
import { type Flight, Flights } from './flights.ts';
import { DOWN_AFTER, forgive, isDown, isSlow, type Lane, learnFrom } from './lane.ts';
import { foldLateAlerts } from './late-alerts.ts';
import type { Claim, Report } from './messages.ts';
import type { Outbox } from './outbox.ts';
import { MAX_PACK_BYTES, packCapacity } from './pack.ts';
import type { Pack } from './pack-store.ts';
import { type Departure, plan } from './plan.ts';
import { paceOf, withinWindow } from './rate.ts';
import { refile } from './refile.ts';
import type { Superseded } from './superseded.ts';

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
  readonly #parts: DispatcherParts;
  readonly #timer: Timer;

  constructor(parts: DispatcherParts) {
    const { db, env, log, settings } = parts;
    this.#parts = parts;
    this.#timer = new Timer(db.signal, () => this.dispatch());
    this.flights = new Flights(db, env, log, settings.WEBHOOK_TIMEOUT_SECONDS, (atMs) => this.#timer.by(atMs));
  }

  /** Sends what is due, for these subscriptions or for all. */
  dispatch(ids?: string[]): void {
    const { db, settings, subscriptions, outbox } = this.#parts;
    if (settings.problems.length > 0) return;
    const nowMs = Date.now();
    db.transaction(() => {
      for (const subscription of ids?.map((id) => subscriptions.find(id)) ?? subscriptions.all()) {
        if (!subscription || subscription.retired) continue;
        const { live, backfill } = outbox.packs.tally(subscription.id);
        const flying = this.flights.of(subscription.id).reduce((sum, { pack }) => sum + pack.count, 0);
        if (live + backfill > flying) this.#fillSlots(subscription, nowMs);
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
    const { id, destination, ordered, transform } = subscription;
    const lane = outbox.lane(id);
    const nowMs = Date.now();
    if (flight.lapses >= MAX_LAPSES) {
      this.settle(ticket, lapseReport(flight.pack));
      return null;
    }
    const cleared = db.transaction(() => {
      const stillFits = !subscription.retired && settings.problems.length === 0 && this.#fits(flight, lane, nowMs);
      if (stillFits && this.#dropSuperseded(flight, lane)) this.flights.claim(flight, nowMs);
      else this.flights.end(flight);
      return flight.claimed;
    });
    if (!cleared) {
      this.dispatch([id]);
      return null;
    }
    flight.outdated = false;
    const { attempts } = flight.pack;
    const suspect = attempts >= Math.min(2, settings.RETRY_SCHEDULE_SECONDS.length);
    return {
      subscription: id,
      destination,
      ordered,
      transform,
      data: outbox.packs.data(flight.pack),
      maxRequests: flight.maxRequests,
      maxFailures: Math.max(1, DOWN_AFTER - lane.failures),
      bisect: flight.probe ? 'none' : suspect ? 'any' : 'refused',
    };
  }

  /** Does nothing for a ticket that is already settled. */
  settle(ticket: string, report: Report): void {
    const { db, settings, subscriptions, outbox, history } = this.#parts;
    const flight = this.flights.get(ticket);
    if (!flight) return;
    const subscription = subscriptions.get(flight.pack.subscription);
    const lane = outbox.lane(subscription.id);
    const schedule = settings.RETRY_SCHEDULE_SECONDS;
    const nowMs = Date.now();
    db.transaction(() => {
      this.flights.end(flight);
      const batched = batchSizeOf(subscription) > 1;
      const { delivered, retried, dead } = refile(outbox.packs, flight, report.results, { schedule, batched, nowMs });
      lane.counters.delivered += delivered;
      lane.counters.retried += retried;
      history.add('delivered', delivered, nowMs);
      history.add('failed', retried + dead, nowMs);

      const before = { ...lane };
      const wasRetry = flight.pack.attempts > 0;
      if (!flight.outdated) learnFrom(lane, report, { wasRetry, schedule, nowMs, random: Math.random() });
      const pace = paceOf(subscription, settings.ALERT_RATE_LIMIT);
      lane.sent = pace ? [...withinWindow(lane.sent, pace, nowMs), [nowMs, report.requests]] : [];
      if (isDown(before) && !isDown(lane)) outbox.packs.makeRetriesDue(lane.id);
      outbox.saveLane(lane);
      this.#logChange(before, lane, report, retried, dead);
    });
    this.dispatch([lane.id]);
  }

  /** Forgets what the receiver did, and makes the whole backlog due. */
  startAfresh(id: string): void {
    const { outbox } = this.#parts;
    const lane = outbox.lane(id);
    forgive(lane);
    outbox.saveLane(lane);
    outbox.packs.makeRetriesDue(id);
    for (const flight of this.flights.of(id)) {
      if (flight.claimed) flight.outdated = true;
      else if (flight.lapses === 0) this.flights.end(flight);
    }
  }

  #fillSlots(subscription: Subscription, nowMs: number): void {
    const { settings, outbox, superseded } = this.#parts;
    const { packs } = outbox;
    const { id, ordered } = subscription;
    const lane = outbox.lane(id);
    const pace = paceOf(subscription, settings.ALERT_RATE_LIMIT);
    const heads = (shelf: 'live' | 'backfill') => {
      if (shelf === 'live' && isChat(subscription) && foldLateAlerts(packs, lane, nowMs)) outbox.saveLane(lane);
      if (packs.tally(id)[shelf] === 0) return {};
      return { fresh: packs.fresh(id, shelf), retry: packs.retry(id, shelf, ordered) };
    };
    for (;;) {
      const flights = this.flights.of(id);
      if (flights.some(({ pack, claimed }) => pack.shelf === 'backfill' && claimed) && superseded.holdsLive(id)) return;
      const next = plan({ lane, ordered, pace, flying: flights.map(({ pack }) => pack), heads, nowMs });
      if (typeof next === 'number') {
        this.#timer.by(next);
        return;
      }
      const pack = this.#topUp(next, batchSizeOf(subscription));
      this.flights.start({ ...next, pack }, isSlowWork(pack, lane, nowMs), nowMs);
    }
  }

  /** A backlog built from lone events would otherwise cost a queue message for each, and never fill a batch. */
  #topUp({ pack, maxRequests }: Departure, batchSize: number): Pack {
    const { packs } = this.#parts.outbox;
    const capacity = Math.min(packCapacity(batchSize), maxRequests * batchSize);
    const joined = [pack];
    let { count, bytes, position } = pack;
    while (pack.dueMs === 0 && count < capacity) {
      const next = packs.fresh(pack.subscription, pack.shelf, position);
      if (!next || count + next.count > capacity || bytes + next.bytes > MAX_PACK_BYTES) break;
      joined.push(next);
      count += next.count;
      bytes += next.bytes;
      position = next.position;
    }
    if (joined.length === 1) return pack;
    const entries = joined.flatMap((part) => packs.entries(part));
    for (const part of joined) packs.remove(part);
    return packs.insert(pack, entries);
  }

  /** The receiver may have failed, or been paused, while the message was in the queue. */
  #fits(flight: Flight, lane: Lane, nowMs: number): boolean {
    if (lane.paused || lane.waitUntilMs > nowMs || (isDown(lane) && !flight.probe)) return false;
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

const isSlowWork = (pack: Pack, lane: Lane, nowMs: number) =>
  pack.attempts > 0 || pack.shelf === 'backfill' || isDown(lane) || isSlow(lane, nowMs);

/** A consumer can run out of CPU or memory on a pack. It is halved, until a single event fails as any other. */
function lapseReport({ count }: Pack): Report {
  const half = Math.ceil(count / 2);
  const error = 'The queue consumer ended twice without reporting: it may have run out of CPU or memory.';
  const results: Report['results'] =
    count === 1
      ? [{ start: 0, count, outcome: 'failed', error }]
      : [
          { start: 0, count: half, outcome: 'split' },
          { start: half, count: count - half, outcome: 'split' },
        ];
  return { results, requests: 0, failuresInARow: 0, lastError: error };
}
