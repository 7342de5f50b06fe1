import type { Handles } from '../atproto/handles.ts';
import { KeyStore } from '../atproto/key-store.ts';
import { Keys } from '../atproto/keys.ts';
import type { LookUpCache } from '../atproto/look-up-cache.ts';
import { logLine } from '../base/console.ts';
import { Timer } from '../base/timer.ts';
import type { Dispatcher } from '../dispatch/dispatcher.ts';
import { eventId, eventUri, PROFILE, type StreamEvent } from '../events/event.ts';
import type { Frame } from '../events/frame.ts';
import type { Mirrors } from '../mirror/index.ts';
import type { Superseded } from '../outbox/order/superseded.ts';
import type { Outbox } from '../outbox/outbox.ts';
import { type Entry, entryOf } from '../outbox/packs/pack.ts';
import type { Settings } from '../settings/index.ts';
import type { Activity } from '../storage/activity.ts';
import type { Database } from '../storage/database.ts';
import type { Log } from '../storage/log.ts';
import { Labeler } from '../stream/labels/labeler.ts';
import { Reader, type Sink } from '../stream/reader.ts';
import { Postponed } from '../stream/verify/postponed.ts';
import { commitVerifier, type Verifier, verifyCommit } from '../stream/verify/verifier.ts';
import { hasDefaultHosts } from '../stream/wires/hosts.ts';
import type { FinalChecks } from '../subscriptions/filter/final-checks.ts';
import type { Subscription } from '../subscriptions/schema.ts';
import type { Subscriptions } from '../subscriptions/store.ts';
import { LatestEvents } from './views/latest-events.ts';
import type { Tail } from './views/tail.ts';

/** Keeps the ids of one flush within a row, even when none of their events is stored. */
const MAX_UNSAVED_EVENTS = 5000;

/** A stream that has filled a pack and then pauses this long has ended a burst, whose rest need not wait. */
const LULL_MS = 100;

const NONE: Subscription[] = [];

interface Parts {
  db: Database;
  settings: Settings;
  finalChecks: FinalChecks;
  log: Log;
  activity: Activity;
  tail: Tail;
  handles: Handles;
  lookUps: LookUpCache;
  subscriptions: Subscriptions;
  outbox: Outbox;
  superseded: Superseded;
  mirrors: Mirrors;
  dispatcher: Dispatcher;
  later(): { steering: { storedEvents(nowMs: number): void; backlogChanged(): void } };
}

/**
 * Routes events to the subscriptions that take them, and stores them.
 *
 * The guarantee: the stored cursor never passes an event that is not stored, since one transaction writes both.
 *
 *   Events 1 and 2 are read. A flush stores them, with the cursor at 2.
 *   Event 3 is read, and the object crashes before the next flush. The cursor is still at 2.
 *   The upstream replays from before 2. The stored ids drop 1 and 2 as repeats, and 3 is taken.
 */
export class Intake implements Sink {
  readonly reader: Reader;
  readonly labelers: Labeler[];
  readonly postponed: Postponed;
  readonly latest = new LatestEvents();
  /** With `VERIFY_COMMITS`. */
  readonly verifier: Verifier | undefined;
  readonly #keyStore: KeyStore | undefined;
  readonly #parts: Parts;
  readonly #timer: Timer;
  #flushedMs = 0;
  #unsaved = 0;
  #frameMs = 0;
  #isBurst = false;
  #lastInvalid: StreamEvent | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#timer = new Timer(parts.db.signal, () => this.flushIfDue(Date.now()));
    const { db, log, settings } = parts;
    this.reader = new Reader(db, log, this);
    this.#keyStore = settings.VERIFY_COMMITS ? new KeyStore(db) : undefined;
    const keys = this.#keyStore && new Keys({ settings }, 'atproto', this.#keyStore);
    // What was postponed before verifying was turned off is read as it is.
    const verify = async (frame: Frame, arrivedMs: number) => (keys ? verifyCommit(keys, frame, arrivedMs) : frame);
    this.postponed = new Postponed({ db, log, reader: this.reader, verify, flush: (change) => this.flush(change) });
    this.verifier = keys && commitVerifier(keys, this.postponed, this.wants);
    const sink: Sink = {
      mayTake: this.mayTake,
      take: this.take.bind(this),
      sawCommit() {},
      sawGap() {},
      endOfFrame: (...args) => {
        // The counters are saved with the main cursor.
        this.reader.touch();
        this.endOfFrame(...args);
      },
    };
    const shared = {
      db,
      log,
      settings,
      sink,
      counters: this.reader.counters,
      isWanted: this.wants,
      flush: () => this.flush(),
    };
    this.labelers = (settings.LABELERS ?? []).map((name) => new Labeler(name, shared));
  }

  readonly mayTake = (did: string, collection: string, operation: string): boolean => {
    const { subscriptions, mirrors } = this.#parts;
    const { isOnList } = mirrors.live;
    this.#outdate(did, collection, operation);
    return (
      subscriptions.mayTake(did, collection, operation, isOnList) ||
      mirrors.live.signalled(did, collection, operation).length > 0
    );
  };

  /** Whether the event could be delivered or change a list, which makes it worth verifying. */
  readonly wants = (event: StreamEvent): boolean => {
    const { live } = this.#parts.mirrors;
    return (
      this.#matching(event).length > 0 ||
      live.signalled(event.did, event.collection, event.operation).length > 0 ||
      live.concerned(event).some((mirror) => live.couldSend(mirror, event))
    );
  };

  /** Whether a whole filter takes an event, or else the error of its hook. */
  readonly verdict = (subscription: Subscription, event: StreamEvent): boolean | string =>
    this.#parts.subscriptions.takes(subscription.id, event) && this.#runFinalChecks(subscription, event);

  take(event: StreamEvent, admit: (event: StreamEvent) => string | undefined, nowMs: number): void {
    const { subscriptions, mirrors, handles, tail, settings } = this.#parts;
    const { counters } = this.reader;
    this.latest.add(event);
    if (event.kind === 'identity') handles.forget(event.did);
    if (event.kind !== 'label') this.#outdate(event.did, event.collection, event.operation);
    const keepsAccounts = subscriptions.withAccounts().length > 0;
    let concerned = NONE;
    if (keepsAccounts) {
      for (const listing of mirrors.live.signalled(event.did, event.collection, event.operation))
        mirrors.states.list(listing, event.did);
      concerned = mirrors.live.concerned(event);
    }
    const matching = this.#matching(event);
    // Even an event that nobody takes is remembered. A filter, a list or a ledger may have changed by the time that a
    // rewind brings it again, and it would then follow later events of its record or its account.
    if (matching.length > 0 || keepsAccounts || event.kind === 'commit' || subscriptions.takesKind(event.kind)) {
      const id = admit(event);
      if (id === undefined) return;
      this.#unsaved++;
      const entry = matching.length > 0 ? entryOf(id, event, nowMs) : undefined;
      if (entry && event.backfill) entry.readMs = nowMs;
      let taken = entry !== undefined && this.#route(event, entry, matching);
      for (const mirror of concerned) taken = mirrors.live.take(mirror, event, id) || taken;
      if (taken) {
        counters.matched(event, nowMs);
        tail.show(event, nowMs);
        if (settings.DEBUG) logLine('debug', 'event', eventUri(event), { id });
        return;
      }
    }
    counters.totals.filtered++;
  }

  sawCommit(frame: Frame): void {
    this.#parts.mirrors.live.sawCommit(frame);
  }

  sawGap(): void {
    this.#parts.mirrors.live.sawGap();
  }

  /** Takes a backfill job's copy of a record, if the subscription wants it. Call within `flush`. */
  takeCopy(id: string, event: StreamEvent, readMs: number): boolean {
    const { subscriptions } = this.#parts;
    const entry = { ...entryOf(eventId(event), event, Date.now()), uri: eventUri(event), readMs };
    return subscriptions.takes(id, event) && this.#route(event, entry, [subscriptions.get(id)]);
  }

  /** The first event after a quiet spell goes at once. Later ones wait for a full pack or the flush interval, or half of it if they are many. */
  endOfFrame(received: number, nowMs: number, mustSave: boolean): void {
    this.#parts.activity.add('received', received, nowMs);
    this.#frameMs = nowMs;
    if (mustSave || this.#unsaved + this.#parts.mirrors.accounts.unsaved >= MAX_UNSAVED_EVENTS) this.flush();
    else this.flushIfDue(nowMs);
  }

  flushIfDue(nowMs: number): void {
    const { outbox, settings } = this.#parts;
    if (outbox.urgency === 'none') return;
    const lullMs = this.#isBurst ? this.#frameMs + LULL_MS : Number.POSITIVE_INFINITY;
    const intervalMs = settings.FLUSH_INTERVAL_MS / (outbox.urgency === 'early' ? 2 : 1);
    const dueMs = outbox.urgency === 'now' ? 0 : Math.min(lullMs, this.#flushedMs + intervalMs);
    if (dueMs <= nowMs) this.flush();
    else this.#timer.by(dueMs);
  }

  /** Stores what has been taken, the cursor, and whatever `change` writes, all or nothing. */
  flush(change?: () => void): void {
    const { db, outbox, mirrors, dispatcher, later } = this.#parts;
    const nowMs = Date.now();
    if (outbox.urgency !== 'none') [this.#flushedMs, this.#isBurst] = [nowMs, outbox.urgency === 'now'];
    this.#timer.clear();
    this.#unsaved = 0;
    const ids = db.transaction(() => {
      mirrors.save();
      change?.();
      mirrors.save();
      this.reader.save();
      this.postponed.save();
      this.#keyStore?.save(nowMs);
      for (const { reader } of this.labelers) reader?.save();
      return outbox.store(nowMs, dispatcher.commit(nowMs));
    });
    if (ids.length > 0) dispatcher.demand.flushed(nowMs);
    const { steering } = later();
    if (ids.length > 0) steering.storedEvents(Date.now());
    dispatcher.dispatch();
    steering.backlogChanged();
  }

  /** Applies the checks that can cost or fail, and says whether any subscription took the event. */
  #route(event: StreamEvent, entry: Entry, matching: Subscription[]): boolean {
    const { outbox, superseded } = this.#parts;
    let taken = false;
    for (const subscription of matching) {
      const verdict = this.#runFinalChecks(subscription, event);
      if (verdict === false) continue;
      taken = true;
      if (verdict === true) outbox.add(subscription, entry.uri === undefined ? 'live' : 'backfill', entry);
      else outbox.add(subscription, 'dead', { ...entry, error: verdict });
      if (entry.uri === undefined && this.#outdatesCopies(subscription, event))
        superseded.changedLive(subscription.id, eventUri(event));
    }
    return taken;
  }

  /** A create can follow a copy only after a delete. So it needs no row, unless the filter leaves deletes out. */
  #outdatesCopies({ id }: Subscription, event: StreamEvent): boolean {
    const { subscriptions, superseded } = this.#parts;
    if (event.kind !== 'commit' || !superseded.isTracked(id)) return false;
    return (
      event.operation !== 'create' || !subscriptions.takes(id, { ...event, operation: 'delete', record: undefined })
    );
  }

  /** A new record changes nothing that was looked up, unless it is a profile. */
  #outdate(did: string, collection: string, operation: string): void {
    if (operation !== 'create' || collection === PROFILE) this.#parts.lookUps.forget(did, collection);
  }

  #runFinalChecks(subscription: Subscription, event: StreamEvent): boolean | string {
    const { finalChecks, outbox, log } = this.#parts;
    const objection = finalChecks.objection(subscription.filter, event);
    if (objection?.field !== 'validate') return objection ? (objection.error ?? false) : true;
    outbox.countInvalid(subscription);
    if (this.#lastInvalid !== event) {
      this.#lastInvalid = event;
      this.reader.counters.totals.invalid++;
      this.reader.touch();
      log.add('invalid', `The record ${eventUri(event)} does not fit its lexicon.`, objection.fault);
    }
    return false;
  }

  /** The subscriptions that are no mirrors, and take the event unless their last checks refuse it. */
  #matching(event: StreamEvent): Subscription[] {
    const { subscriptions, mirrors, settings } = this.#parts;
    // On the default hosts, a resync's copies come only because a mirror chose the wire.
    const matching = event.backfill && hasDefaultHosts(settings) ? [] : subscriptions.matching(event);
    if (subscriptions.withAccounts().length === 0) return matching;
    return matching.filter((subscription) => mirrors.live.isOnList(subscription, event.did));
  }
}
