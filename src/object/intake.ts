import type { Handles } from '../atproto/handles.ts';
import type { LexiconStore } from '../atproto/lexicons.ts';
import { logLine } from '../base/console.ts';
import { messageOf } from '../base/errors.ts';
import { plainLine } from '../base/plain.ts';
import { Timer } from '../base/timer.ts';
import { toUtf8 } from '../base/utf8.ts';
import { eventId, eventUri, type StreamEvent } from '../events/event.ts';
import { findHook, type Hooks } from '../events/hooks.ts';
import { orderKey } from '../outbox/order.ts';
import type { Outbox } from '../outbox/outbox.ts';
import type { Entry } from '../outbox/pack.ts';
import type { Superseded } from '../outbox/superseded.ts';
import type { Settings } from '../settings/index.ts';
import type { Database } from '../storage/database.ts';
import type { History } from '../storage/history.ts';
import type { Log } from '../storage/log.ts';
import { Reader, type Sink } from '../stream/reader.ts';
import { compileFilter, matches } from '../subscriptions/filter.ts';
import type { Filter, Subscription } from '../subscriptions/schema.ts';
import type { Subscriptions } from '../subscriptions/store.ts';
import type { Tail } from './tail.ts';

/** Keeps the ids of one flush within a row, even when none of their events is stored. */
const MAX_UNSAVED_EVENTS = 5000;

/** A stream that has filled a pack and then pauses this long has ended a burst, whose rest need not wait. */
const LULL_MS = 100;

const hasRecord = (event: StreamEvent) => event.kind === 'commit' && event.operation !== 'delete';

const entryOf = (id: string, event: StreamEvent, nowMs: number): Entry => ({
  id,
  timeUs: event.timeUs || nowMs * 1000,
  body: toUtf8(event.text),
  key: orderKey(event),
  storedMs: nowMs,
});

interface Parts {
  db: Database;
  settings: Settings;
  hooks: Hooks;
  log: Log;
  history: History;
  tail: Tail;
  handles: Handles;
  lexicons: LexiconStore;
  subscriptions: Subscriptions;
  outbox: Outbox;
  superseded: Superseded;
}

/** Routes events to the subscriptions that take them, and stores them in one transaction with the cursor. */
export class Intake implements Sink {
  readonly reader: Reader;
  readonly #parts: Parts;
  readonly #afterFlush: (ids: string[]) => void;
  readonly #timer: Timer;
  #flushedMs = 0;
  #unsaved = 0;
  #frameMs = 0;
  #isBurst = false;

  constructor(parts: Parts, afterFlush: (ids: string[]) => void) {
    this.#parts = parts;
    this.#afterFlush = afterFlush;
    this.#timer = new Timer(parts.db.signal, () => this.#flushIfDue(Date.now()));
    this.reader = new Reader(parts.db, parts.log, this);
  }

  readonly mayTake = (did: string, collection: string, operation: string): boolean =>
    this.#parts.subscriptions.mayTake(did, collection, operation);

  take(event: StreamEvent, admit: (event: StreamEvent) => string | undefined, nowMs: number): void {
    const { subscriptions, handles, tail, settings } = this.#parts;
    const { counters } = this.reader;
    if (event.kind === 'identity') handles.forget(event.did);
    const matching = subscriptions.matching(event);
    if (matching.length > 0) {
      const id = admit(event);
      if (id === undefined) return;
      this.#unsaved++;
      if (this.#route(event, entryOf(id, event, nowMs), matching)) {
        counters.matched(event, nowMs);
        tail.show(event, nowMs);
        if (settings.DEBUG) logLine('debug', 'event', eventUri(event), { id });
        return;
      }
    }
    counters.totals.filtered++;
  }

  /** Takes a backfill job's copy of a record, if the subscription wants it. Call within `flush`. */
  takeCopy(id: string, event: StreamEvent): boolean {
    const { subscriptions } = this.#parts;
    const entry = { ...entryOf(eventId(event), event, Date.now()), uri: eventUri(event) };
    return subscriptions.takes(id, event) && this.#route(event, entry, [subscriptions.get(id)]);
  }

  /** Asks a whole filter about an event, and stores and counts nothing. */
  wouldTake(filter: Filter, event: StreamEvent): boolean {
    const { lexicons } = this.#parts;
    const { validate, hook } = filter;
    if (!matches(compileFilter(filter), event)) return false;
    if (validate && hasRecord(event) && lexicons.faultIn(event.collection, event.record) !== undefined) return false;
    return hook === undefined || this.#ask(hook, event) === true;
  }

  /** The first event after a quiet spell goes at once. Later ones wait for a full pack or the flush interval. */
  endOfFrame(received: number, nowMs: number, mustSave: boolean): void {
    this.#parts.history.add('received', received, nowMs);
    this.#frameMs = nowMs;
    if (mustSave || this.#unsaved >= MAX_UNSAVED_EVENTS) this.flush();
    else this.#flushIfDue(nowMs);
  }

  #flushIfDue(nowMs: number): void {
    const { outbox, settings } = this.#parts;
    if (outbox.urgency === 'none') return;
    const lullMs = this.#isBurst ? this.#frameMs + LULL_MS : Number.POSITIVE_INFINITY;
    const dueMs = outbox.urgency === 'now' ? 0 : Math.min(lullMs, this.#flushedMs + settings.FLUSH_INTERVAL_MS);
    if (dueMs <= nowMs) this.flush();
    else this.#timer.by(dueMs);
  }

  /** Stores what has been taken, the cursor, and whatever `change` writes, all or nothing. */
  flush(change?: () => void): void {
    const { db, outbox } = this.#parts;
    const nowMs = Date.now();
    if (outbox.urgency !== 'none') [this.#flushedMs, this.#isBurst] = [nowMs, outbox.urgency === 'now'];
    this.#timer.clear();
    this.#unsaved = 0;
    const ids = db.transaction(() => {
      change?.();
      this.reader.save();
      return outbox.store(nowMs);
    });
    this.#afterFlush(ids);
  }

  /** Applies the checks that can cost or fail, and says whether any subscription took the event. */
  #route(event: StreamEvent, entry: Entry, matching: Subscription[]): boolean {
    const { outbox, superseded } = this.#parts;
    const invalid = hasRecord(event) && matching.some(({ filter }) => filter.validate) && this.#isInvalid(event);
    let taken = false;
    for (const subscription of matching) {
      const { validate, hook } = subscription.filter;
      if (validate && invalid) {
        outbox.countInvalid(subscription);
        continue;
      }
      const verdict = hook === undefined || this.#ask(hook, event);
      if (verdict === false) continue;
      taken = true;
      if (verdict === true) outbox.add(subscription, entry.uri === undefined ? 'live' : 'backfill', entry);
      else outbox.add(subscription, 'dead', { ...entry, error: verdict });
      if (event.kind === 'commit' && event.operation !== 'create')
        superseded.changedLive(subscription.id, eventUri(event));
    }
    return taken;
  }

  #isInvalid(event: StreamEvent): boolean {
    const fault = this.#parts.lexicons.faultIn(event.collection, event.record);
    if (fault === undefined) return false;
    this.reader.counters.totals.invalid++;
    this.reader.touch();
    this.#parts.log.add('invalid', `The record ${eventUri(event)} does not fit its lexicon.`, fault);
    return true;
  }

  /** The hook's answer, or its error. It gets a copy of its own, so that it cannot change what others see. */
  #ask(name: string, event: StreamEvent): boolean | string {
    try {
      const answer: unknown = findHook(this.#parts.hooks.filters, name)(JSON.parse(event.text));
      if (!(answer instanceof Promise)) return Boolean(answer);
      answer.catch(() => {});
      throw new Error('it is async, and must return a boolean');
    } catch (error) {
      return plainLine(`The filter hook "${name}" failed: ${messageOf(error)}`);
    }
  }
}
