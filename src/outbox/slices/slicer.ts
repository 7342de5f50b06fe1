import type { Settings } from '../../settings/index.ts';
import type { Activity } from '../../storage/activity.ts';
import type { Database } from '../../storage/database.ts';
import type { Log } from '../../storage/log.ts';
import type { Subscription } from '../../subscriptions/schema.ts';
import type { Subscriptions } from '../../subscriptions/store.ts';
import { batchSizeOf, isBot, isChat } from '../../subscriptions/traits.ts';
import type { SentSlice } from '../deliveries/attempts.ts';
import type { Lane } from '../lane.ts';
import { Backlog, CONSUMER_LOST_ERROR, type Failed, MAX_LOST_CONSUMERS } from '../order/backlog.ts';
import type { Superseded } from '../order/superseded.ts';
import type { Item, Queue } from '../order/window.ts';
import type { Outbox } from '../outbox.ts';
import { failureNews, learn } from '../pacing/feedback.ts';
import { isDown } from '../pacing/outage.ts';
import { ARRIVED_MS, allowance, type Counts, counted, paceOf } from '../pacing/rate.ts';
import { adjust, CONNECTIONS, isRefusal, meanMsOf, noteTimes, percentile } from '../pacing/throttle.ts';
import { verdictOn } from '../pacing/verdict.ts';
import { indexOf, MAX_PACK_BYTES, MAX_PACK_EVENTS, MAX_PACK_REQUESTS } from '../packs/pack.ts';
import { addPlace, Cutter, encodeRequests } from './cut.ts';
import { foldLateAlerts, latePacks } from './late-alerts.ts';
import type { Place, Report, Result, Slice } from './messages.ts';
import { type Offer, plan } from './plan.ts';

/** A slice is at least this much work, to be worth its call, and at most this much, so that others get their turn. */
const SLICE_MS = { least: 50, most: 1000 };
/** Each look-up has timers, and an invocation may have 10,000 at once. */
const MAX_LOOKED_UP = 200;
/** The throttle judges so many requests over so long at least. */
const SAMPLE = { requests: 6, ms: 1000 };

export interface SlicerParts {
  db: Database;
  settings: Settings;
  log: Log;
  activity: Activity;
  subscriptions: Subscriptions;
  outbox: Outbox;
  superseded: Superseded;
}

/** A slice that is with a consumer. */
export interface Out {
  queue: Queue;
  width: number;
  /** Those that are not settled yet, by where each starts among its `count` events. */
  requests: Map<number, Item[]>;
  count: number;
  bytes: number;
  index: Uint8Array;
  takenMs: number;
  /** The destination has changed since, so a failure says nothing about the new one. */
  isOutdated?: boolean;
}

/** What one consumer may still take. */
export interface Budget {
  requests: number;
  events: number;
}

/** Cuts one subscription's ready events into slices, and takes in what came of them. Call it within a transaction. */
export class Slicer {
  readonly lane: Lane;
  readonly out = new Set<Out>();
  /** When it will next have something to offer, if nothing else happens. */
  wakeMs = Number.POSITIVE_INFINITY;
  /** Events whose fate is known, and not stored. */
  unsaved = 0;
  readonly #parts: SlicerParts;
  #backlog: Backlog | undefined;
  /** What the window was made for. */
  #rules = '';
  #finished: Item[] = [];
  #places: Place[] = [];
  #failed: Failed[] = [];
  #tried: SentSlice[] = [];
  #discarded = 0;
  #arrived: Counts = [];
  /** When the latest slice was taken that has had a success. What was sent before it cannot show an outage. */
  #provenMs = 0;
  #sample = { results: [] as Result[], inUse: 0, sinceMs: 0 };

  constructor(parts: SlicerParts, id: string) {
    this.#parts = parts;
    this.lane = parts.outbox.lane(id);
  }

  get size(): number {
    return this.#backlog?.window.size ?? 0;
  }

  get pace() {
    const { settings, subscriptions } = this.#parts;
    return paceOf(this.#spec, settings.ALERT_RATE_LIMIT, isBot(this.#spec) ? subscriptions.all() : []);
  }

  get #spec(): Subscription {
    return this.#parts.subscriptions.get(this.lane.id);
  }

  /** `maxItems` bounds its window. */
  offers(nowMs: number, maxItems: number): Offer[] {
    const { db, outbox } = this.#parts;
    const [{ lane }, spec] = [this, this.#spec];
    this.wakeMs = Number.POSITIVE_INFINITY;
    const rules = `${spec.ordered} ${spec.mirror}`;
    const isStopped = lane.paused || spec.retired;
    const isWaiting = spec.ordered === true && this.#failed.length > 0;
    if (isStopped || isWaiting || rules !== this.#rules) {
      if (this.out.size > 0) return [];
      this.closeWindow(nowMs);
      this.#rules = rules;
      if (isStopped) return [];
    }
    this.#backlog ??= new Backlog(db, outbox.packs, lane, spec);
    const backlog = this.#backlog;
    const { window } = backlog;
    const isFilled = backlog.fill(nowMs, maxItems);
    if (backlog.hasMoved) this.#commitNow(nowMs);
    if (isDown(lane.outage) && window.size === 0 && lane.outage.probeMs <= nowMs) backlog.readRetryEarly();
    const [{ pace }, out] = [this, [...this.out]];
    const open = (): Counts => out.map(({ takenMs, requests }) => [takenMs, requests.size]);
    const paced = pace && allowance(pace, lane.sent, this.#arrived, open(), nowMs);
    const planned = plan({ lane, spec, paced, window, out, provenMs: this.#provenMs, nowMs });
    const times = [backlog.retryMs, typeof planned === 'number' ? planned : 0].filter((atMs) => atMs > nowMs);
    this.wakeMs = isFilled ? Math.min(...times) : nowMs;
    if (typeof planned === 'number') return [];
    if (planned.length === 0 || !isChat(spec) || !this.#fold(nowMs)) return planned;
    return this.offers(nowMs, maxItems);
  }

  /** Undefined if nothing of the offer could be sent after all. */
  take(offer: Offer, budget: Budget, nowMs: number): [Out, Omit<Slice, 'id'>] | undefined {
    const { outbox, superseded } = this.#parts;
    const { id, destination, transform, include, ordered } = this.#spec;
    const { queue, probe, room } = offer;
    const backlog = this.#backlog as Backlog;
    const batchSize = batchSizeOf(this.#spec);
    const meanMs = meanMsOf(this.lane.throttle);
    // Of a short backlog each consumer takes one round, so that the oldest events go first.
    const fairRounds = offer.ready / (2 * (room + CONNECTIONS * this.out.size));
    const mostRounds = Math.ceil(SLICE_MS.most / meanMs);
    const rounds = Math.ceil(Math.min(mostRounds, Math.max(SLICE_MS.least / meanMs, Math.floor(fairRounds))));
    const width = Math.min(CONNECTIONS, room);
    // A few events that follow one another have the slice to themselves, and may fill its time.
    // Each chain gets its part of what a rate limit allows, or the oldest would take it all.
    const chains = ordered === true ? 1 : Math.min(width, offer.ready);
    const depth = Math.min(chains < width || ordered === true ? mostRounds : rounds, Math.ceil(offer.allowed / chains));
    const most = Math.min(width * depth, offer.allowed, budget.requests, MAX_PACK_REQUESTS);
    const mostEvents = Math.min(budget.events, include ? Math.max(batchSize, MAX_LOOKED_UP) : MAX_PACK_EVENTS);
    const cutter = new Cutter(batchSize);
    const dropped: Item[] = [];
    let isAlone = false;
    const accepts = (item: Item, mostRequests = most) => {
      const isFirst = cutter.events === 0;
      const fits = cutter.events < mostEvents && cutter.bytes + item.bytes <= MAX_PACK_BYTES;
      const isSleeping = ordered === true && !isFirst && item.pack.dueMs > nowMs && item.pack.id > this.lane.hurriedTo;
      if (!isFirst && (isAlone || !fits || isSleeping || item.lostConsumers >= MAX_LOST_CONSUMERS)) return false;
      if (item.isHistory && superseded.has(id, () => backlog.entryOf(item)))
        return item.blockers === 0 && dropped.push(item) > 0;
      isAlone = item.lostConsumers >= MAX_LOST_CONSUMERS;
      return cutter.add(item, mostRequests);
    };
    backlog.window.take(queue, probe ? 1 : depth * batchSize, accepts, probe && [probe]);
    // Under a rate limit live events may take every request, so history fills the room that they leave in the last.
    if (this.pace && queue === 'live' && !probe && ordered !== true)
      backlog.window.take('history', 1, (item) => accepts(item, cutter.requests.size));
    for (const item of dropped) this.#finish(item, 'dropped');
    this.#discarded += dropped.length;
    const { requests, bytes, events: count } = cutter;
    if (count === 0) return undefined;
    const encoded = encodeRequests(outbox.packs, [...requests.values()], ordered);
    const heads = encoded.requests.filter(({ after }) => after.length === 0).length;
    const terms = { width: Math.min(width, ordered === false ? requests.size : heads) };
    const out = { queue, requests, count, bytes, index: indexOf(encoded.data).slice(), takenMs: nowMs, ...terms };
    this.out.add(out);
    const finished = structuredClone(this.#places);
    return [out, { subscription: id, destination, transform, include, finished, ...terms, ...encoded }];
  }

  /** The requests that are still `open` stay out. Any other that has no result was not made. */
  settle(out: Out, { results: all, open = [] }: Pick<Report, 'results' | 'open'>, nowMs: number): void {
    const { settings, log, outbox } = this.#parts;
    const [{ lane }, schedule] = [this, settings.RETRY_SCHEDULE_SECONDS];
    const inUse = [...this.out].reduce((sum, { width }) => sum + width, 0);
    const results = all.filter(({ start }) => out.requests.has(start));
    const tried: SentSlice['results'] = [];
    const common = {
      schedule,
      timeoutMs: settings.WEBHOOK_TIMEOUT_SECONDS * 1000,
      lastPackId: outbox.packs.lastId,
      nowMs,
    };
    for (const result of results) {
      const items = out.requests.get(result.start) as Item[];
      const first = items[0] as Item;
      const { attempts, dueMs } = first.pack;
      tried.push({ ...result, atMs: nowMs, attempt: attempts + 1 });
      if (out.isOutdated && result.outcome !== 'delivered') continue;
      const verdict = verdictOn(
        result,
        { attempts, wasDue: dueMs <= out.takenMs, deferrals: first.deferrals },
        schedule,
      );
      if (verdict === 'delivered') this.#provenMs = Math.max(this.#provenMs, out.takenMs);
      const isPassed = out.takenMs < this.#provenMs;
      const news = learn(lane, result, { event: first, attempts, isHalved: verdict === 'halve', isPassed, ...common });
      if (news) log.add('delivery', `Subscription ${lane.id}: ${news}.`, lane.lastError?.message);
      // A retry may be a bad event, and so shows no strain. At one request at a time, it shows what fails without any.
      const isTelling = attempts === 0 || lane.throttle.limit === 1;
      if (isTelling && out.takenMs >= lane.throttle.cutMs) this.#sample.results.push(result);
      if (verdict === 'again') first.deferrals += Number(!result.pause && !result.outage);
      else if (verdict === 'halve') halve(items);
      else {
        out.requests.delete(result.start);
        if (verdict === 'delivered') for (const item of items) this.#finish(item);
        else this.#fail(items, result.error, verdict);
      }
    }
    for (const [start, items] of out.requests) {
      if (open.includes(start)) continue;
      for (const item of items) this.#backlog?.window.putBack(item);
      out.requests.delete(start);
    }
    out.width = out.requests.size;
    if (out.width === 0) this.out.delete(out);
    if (results.length > 0) this.#tried.push({ index: out.index, count: out.count, results: tried });
    this.unsaved += Number(results.length > 0);
    noteTimes(lane.throttle, results, nowMs);
    this.spend(results.length, nowMs, out.takenMs);
    this.#throttle(inUse, nowMs);
  }

  /** For a slice whose consumer has vanished. Only an event that was alone is to blame for that. */
  consumerLost(out: Out, nowMs: number): void {
    const items = [...out.requests.values()].flat();
    this.out.delete(out);
    this.spend(out.requests.size, nowMs);
    const [first] = items;
    if (first && first.lostConsumers >= MAX_LOST_CONSUMERS) {
      const { attempts, dueMs } = first.pack;
      const isLast = attempts >= this.#parts.settings.RETRY_SCHEDULE_SECONDS.length;
      this.lane.lastError = { message: CONSUMER_LOST_ERROR, atMs: nowMs };
      this.#fail(items, CONSUMER_LOST_ERROR, dueMs > out.takenMs ? 'early' : isLast ? 'dead' : 'retry');
      return;
    }
    for (const item of items) {
      item.lostConsumers++;
      this.#backlog?.window.putBack(item);
    }
  }

  /** Counts requests against its rate limit. */
  spend(requests: number, nowMs: number, takenMs = nowMs): void {
    const { lane, pace } = this;
    lane.sent = counted(lane.sent, pace, requests, nowMs);
    this.#arrived = counted(this.#arrived, pace?.spread, requests, Math.min(nowMs, takenMs + ARRIVED_MS));
  }

  /** The caller saves the lane, in the same transaction. */
  commit(nowMs: number): void {
    const { outbox, activity, log, settings } = this.#parts;
    const { id, counters } = this.lane;
    const [finished, failed, tried] = [this.#finished, this.#failed, this.#tried];
    const countOf = (wanted: string) =>
      failed.reduce((sum, one) => sum + (one.verdict === wanted ? one.items.length : 0), 0);
    const [delivered, retried, dead] = [finished.length - this.#discarded, countOf('retry'), countOf('dead')];
    counters.delivered += delivered;
    counters.discarded += this.#discarded;
    counters.retried += retried;
    [this.#finished, this.#places, this.#failed, this.#tried, this.#discarded, this.unsaved] = [[], [], [], [], 0, 0];
    this.#backlog?.commit(finished, failed, settings.RETRY_SCHEDULE_SECONDS, nowMs);
    if (failed.length > 0 && this.#rules.startsWith('true')) this.#rules = 'to be read again';
    if (tried.length + failed.length === 0) return;
    outbox.attempts.add(id, tried);
    activity.add('delivered', delivered, nowMs);
    activity.add('failed', retried + dead, nowMs);
    const responseMs = percentile(this.lane.throttle.times.slice(-CONNECTIONS * tried.length), 0.5) ?? 0;
    activity.note(id, { delivered, failed: retried + dead, responseMs }, nowMs);
    for (const news of failureNews(this.lane, retried, dead))
      log.add('delivery', `Subscription ${id}: ${news}.`, this.lane.lastError?.message);
  }

  #commitNow(nowMs: number): void {
    this.commit(nowMs);
    this.#parts.outbox.saveLane(this.lane);
  }

  /** The next is read from storage. No slice may be out. */
  closeWindow(nowMs: number): void {
    if (this.unsaved > 0) this.#commitNow(nowMs);
    this.#backlog = undefined;
  }

  /** False if no alert is late. */
  #fold(nowMs: number): boolean {
    const { db, outbox } = this.#parts;
    if (this.out.size > 0 || latePacks(db, this.lane.id, nowMs).length === 0) return false;
    this.closeWindow(nowMs);
    foldLateAlerts(db, outbox.packs, this.lane, nowMs);
    outbox.saveLane(this.lane);
    return true;
  }

  #finish(item: Item, how: 'delivered' | 'dropped' = 'delivered'): void {
    if (this.#parts.outbox.watches.size > 0) this.#tell([item], '');
    this.#backlog?.window.finish(item);
    this.#finished.push(item);
    // After a restart these count as delivered. One that was dropped is only dropped again.
    if (how === 'delivered') addPlace(this.#places, item);
    this.unsaved++;
  }

  #fail(items: Item[], error: string | undefined, verdict: Failed['verdict']): void {
    if (verdict === 'dead') this.#tell(items, error ?? 'It became a dead letter.');
    this.#failed.push({ items, error, verdict });
    this.unsaved += items.length;
  }

  #tell(items: Item[], error: string): void {
    for (const { subscription, entry, resolve } of this.#parts.outbox.watches) {
      const isIt = (item: Item) => item.key === entry.key && this.#backlog?.entryOf(item).id === entry.id;
      if (subscription === this.lane.id && items.some(isIt)) resolve(error);
    }
  }

  #throttle(inUse: number, nowMs: number): void {
    const sample = this.#sample;
    sample.inUse = Math.max(sample.inUse, inUse);
    const isEnough = sample.results.length >= SAMPLE.requests && nowMs - sample.sinceMs >= SAMPLE.ms;
    if (!isEnough && !sample.results.some(isRefusal)) return;
    adjust(this.lane.throttle, sample.results, sample.inUse, nowMs);
    this.#sample = { results: [], inUse: 0, sinceMs: nowMs };
  }
}

function halve(items: Item[]): void {
  const size = Math.ceil(items.length / 2);
  const halves = [{ size }, { size: items.length - size }];
  for (const [index, item] of items.entries()) item.batch = halves[Number(index >= size)];
}
