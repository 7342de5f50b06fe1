import { isoTime } from '../base/plain.ts';
import { eventId, eventUri, type StreamEvent } from '../events/event.ts';
import { readV1 } from '../events/v1-event.ts';
import { commitText, envelope } from '../events/v1-text.ts';
import type { Outbox } from '../outbox/outbox.ts';
import { entryOf } from '../outbox/packs/pack.ts';
import type { Subscription } from '../subscriptions/schema.ts';
import { isTable, isTap } from '../subscriptions/traits.ts';
import type { Account, Accounts } from './accounts.ts';
import type { SharedTables } from './shared-tables.ts';

/** Whether the receiver hears that an account is inactive, and so keeps its records. */
const hearsOfAccounts = (subscription: Subscription): boolean =>
  isTap(subscription) || subscription.filter.kinds.includes('account');

/** Whether the receiver is to have none of the account's records. */
export const isHidden = (subscription: Subscription, { inactive }: Account): boolean =>
  inactive !== undefined && (inactive === 'deleted' || !hearsOfAccounts(subscription));

/** Tap's format shows it as an event's id, and a table stores it as the time of a write. */
const needsSerial = (subscription: Subscription) => isTap(subscription) || isTable(subscription);

/** Puts a mirror's events in its outbox. */
export class MirrorSender {
  readonly #outbox: Outbox;
  readonly #accounts: Accounts;
  readonly #shared: SharedTables;
  #lastSerial = 0;

  constructor(outbox: Outbox, accounts: Accounts, shared: SharedTables) {
    this.#shared = shared;
    this.#outbox = outbox;
    this.#accounts = accounts;
  }

  /** With an error, it becomes a dead letter. */
  live(subscription: Subscription, event: StreamEvent, id = eventId(event), error?: string): void {
    const serial = needsSerial(subscription) ? this.#serial(subscription) : undefined;
    const entry = Object.assign(entryOf(id, event, Date.now()), { serial, error });
    if (event.backfill) entry.readMs = entry.storedMs;
    this.#outbox.add(subscription, error ? 'dead' : 'live', entry);
  }

  /**
   * Each has an id of its own: the same record can be repaired twice, and a receiver must not take that for a repeat.
   * An urgent one goes with the live events.
   */
  difference(subscription: Subscription, event: StreamEvent, isUrgent = false): void {
    const serial = this.#serial(subscription);
    const entry = entryOf(eventId({ ...event, version: `repair ${serial}` }), event, Date.now());
    const category = isUrgent || subscription.ordered === true ? 'live' : 'backfill';
    this.#outbox.add(subscription, category, {
      ...entry,
      uri: isUrgent ? undefined : eventUri(event),
      serial: needsSerial(subscription) ? serial : undefined,
    });
  }

  deletion(
    subscription: Subscription,
    { did, rev }: Pick<Account, 'did' | 'rev'>,
    path: string,
    isUrgent = false,
  ): void {
    if (this.#shared.isHeldByAnother(subscription, did, path)) return;
    const [collection = '', rkey = ''] = path.split('/');
    const parts = { did, timeUs: Date.now() * 1000, rev, operation: 'delete', collection, rkey, backfill: true };
    for (const event of readV1(commitText(parts)).events) this.difference(subscription, event, isUrgent);
  }

  /** Tells the receiver what it has not heard of the account itself: its status, and in Tap's format its handle. */
  tell(subscription: Subscription, account: Account): void {
    const { did, inactive, handle, told = 'active' } = account;
    const kind = isTap(subscription) ? 'identity' : 'account';
    const news = kind === 'identity' ? `${handle} ${inactive ?? 'active'}` : (inactive ?? 'active');
    if (news === told || !hearsOfAccounts(subscription) || (kind === 'identity' && handle === undefined)) return;
    this.#accounts.update(account, { told: news });
    const nowMs = Date.now();
    const body = {
      did,
      seq: 0,
      time: isoTime(nowMs),
      handle: handle ?? undefined,
      active: !inactive,
      status: inactive,
    };
    for (const event of readV1(envelope(did, nowMs * 1000, kind, JSON.stringify(body), true)).events) {
      this.difference(subscription, event);
    }
  }

  /**
   * It starts from the clock, so that it also rises across a subscription that is deleted and made again. It rises
   * across subscriptions too, since two may write one row of a table within a millisecond.
   */
  #serial({ id }: Subscription): number {
    const summary = this.#accounts.changeSummary(id);
    summary.serial = Math.max(summary.serial + 1, this.#lastSerial + 1, Date.now() * 1000);
    this.#lastSerial = summary.serial;
    return summary.serial;
  }
}
