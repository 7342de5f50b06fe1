import { isValidTid } from '@atproto/syntax';
import { TAKEDOWNS } from '../backfill/step.ts';
import { dig, stringOr, tryParse } from '../base/json.ts';
import { textAt } from '../base/json-span.ts';
import { plainLine } from '../base/plain.ts';
import type { StreamEvent } from '../events/event.ts';
import type { Frame } from '../events/frame.ts';
import { commitText } from '../events/v1-text.ts';
import type { Outbox } from '../outbox/outbox.ts';
import type { Settings } from '../settings/index.ts';
import type { Subscription } from '../subscriptions/schema.ts';
import type { Subscriptions } from '../subscriptions/store.ts';
import { isListed, isTap } from '../subscriptions/traits.ts';
import type { AccountStates } from './account-states.ts';
import type { Account, Accounts } from './accounts.ts';
import { GONE, HIDDEN, heldIn, type Ledger, UNKNOWN } from './ledger.ts';
import { type FilterCheck, INEXACT, latest } from './read.ts';
import { isHidden, type MirrorSender } from './sender.ts';
import type { SharedTables } from './shared-tables.ts';

interface Parts {
  settings: Settings;
  subscriptions: Subscriptions;
  outbox: Outbox;
  accounts: Accounts;
  ledger: Ledger;
  sender: MirrorSender;
  states: AccountStates;
  verdict: FilterCheck;
  shared: SharedTables;
}

/** The same commit as another operation. */
function as(operation: 'create' | 'delete', event: StreamEvent): StreamEvent {
  if (event.operation === operation) return event;
  const content =
    operation === 'create'
      ? { recordText: textAt(event.text, ['commit', 'record']), cid: event.cid }
      : { cid: undefined };
  // The turn keeps its id apart from that of a real operation of the same commit.
  return {
    ...event,
    operation,
    turn: (event.turn ?? 0) + 1000,
    text: commitText({ ...event, rev: event.version, operation, ...content }),
  };
}

/** Applies live events to a mirror's ledger and to lists of accounts, and picks what to send. */
export class LiveEvents {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** True for a subscription that has no list. */
  readonly isOnList = (subscription: Subscription, did: string): boolean =>
    !isListed(subscription) || this.#parts.accounts.get(subscription.id, did)?.isListed === true;

  /** The subscriptions that an operation puts its author on the list of. */
  signalled(did: string, collection: string, operation: string): Subscription[] {
    const { subscriptions } = this.#parts;
    return subscriptions
      .withAccounts()
      .filter(
        ({ id, filter }) =>
          filter.signalCollection === collection &&
          operation !== '' &&
          operation !== 'delete' &&
          subscriptions.filterOf(id).takesAuthor(did, 'create'),
      );
  }

  /** The mirrors that must see an event, whether or not they send it: a replay of it could undo a later one. */
  concerned(event: StreamEvent): Subscription[] {
    const { subscriptions, accounts, states } = this.#parts;
    const { kind, did, collection } = event;
    return subscriptions.withAccounts().filter((subscription) => {
      const { id, mirror, filter } = subscription;
      if (!mirror || (kind === 'commit' && !subscriptions.filterOf(id).takesCollection(collection))) return false;
      if (kind === 'commit' && subscriptions.wasPassedOver(subscription, event)) return false;
      const account = kind !== 'commit' || isListed(subscription) ? accounts.get(id, did) : undefined;
      return states.belongs(subscription, did, account) && (kind === 'commit' || !!account || !!filter.dids);
    });
  }

  /** Whether a mirror that is concerned could send anything for the event. */
  couldSend({ id }: Subscription, event: StreamEvent): boolean {
    return this.#parts.subscriptions.takes(id, event) || this.#parts.accounts.get(id, event.did) !== undefined;
  }

  /** True if it was sent. */
  take(subscription: Subscription, event: StreamEvent, id: string): boolean {
    const account = this.#parts.accounts.get(subscription.id, event.did);
    if (event.kind === 'label') return this.#label(subscription, account, event);
    return event.kind === 'commit'
      ? this.#commit(subscription, account, event, id)
      : this.#aboutAccount(subscription, account, event);
  }

  /** Each firehose commit names the one before, which shows a missed one. One that is refused or damaged is as good as missed. */
  sawCommit({ signed, unverified = [], malformed = [] }: Frame): void {
    const { subscriptions, accounts, states } = this.#parts;
    if (!signed) return;
    const { did, rev, since, damaged = [] } = signed;
    for (const subscription of subscriptions.withAccounts()) {
      if (!subscription.mirror) continue;
      const { id } = subscription;
      const known = accounts.get(id, did);
      if (unverified.length + malformed.length > 0) {
        const lost = damaged.filter((path) => subscriptions.filterOf(id).takesCollection(path.split('/')[0] ?? ''));
        const wasWanted = lost.length > 0 || unverified.some(({ event }) => subscriptions.takes(id, event));
        const account =
          known ?? (wasWanted && states.belongs(subscription, did, known) ? accounts.add(id, did) : undefined);
        if (account) this.#lost(subscription, account, lost);
      } else if (known && since !== undefined && rev > (known.rev ?? '')) {
        if (known.rev !== undefined && since && known.rev < since && since < rev) states.repair(known);
        accounts.update(known, { rev });
      }
    }
  }

  sawGap(): void {
    const { subscriptions, states } = this.#parts;
    for (const subscription of subscriptions.withAccounts()) if (subscription.mirror) states.markStale(subscription);
  }

  #commit(subscription: Subscription, known: Account | undefined, event: StreamEvent, id: string): boolean {
    const { settings, outbox, accounts, ledger, sender, states } = this.#parts;
    const verdict = event.operation !== 'delete' && this.#parts.verdict(subscription, event);
    if (!known && !verdict) return false;
    const account = known ?? accounts.add(subscription.id, event.did);
    // Without a commit of its own to follow, a missed one would not show.
    if (!known && settings.SOURCE === 'firehose' && subscription.mirror === true) states.repair(account);
    const path = `${event.collection}/${event.rkey}`;
    const row = ledger.get(account, path);
    const [held, rev] = [heldIn(row), isValidTid(event.version) ? event.version : null];
    const isSame = verdict ? held === event.cid : !held;
    const isNext = rev !== null && rev > (account.streamRev ?? '');
    const isReplayed = rev !== null && (rev < (account.streamRev ?? '') || rev <= (account.coveredRev ?? ''));
    const isOutranked = rev !== null && !!row?.rev && (rev < row.rev || (rev === row.rev && (isNext || isSame)));
    if (isNext) accounts.update(account, { streamRev: rev, rev: latest(account.rev, rev) });
    // Only another read can tell whether such a copy was made before this commit or after it.
    if (!isReplayed && isOutranked && !isSame && row?.rev?.endsWith(INEXACT)) states.repair(account);
    if (isReplayed || isOutranked) return false;

    if (typeof verdict === 'string' || outbox.lane(subscription.id).full) {
      // The outbox keeps it as a dead letter, or counts it as missed. Either way the ledger stays as it is.
      if (!verdict && !held) return false;
      if (outbox.lane(subscription.id).full) states.markStale(subscription);
      sender.live(subscription, event, id, typeof verdict === 'string' ? verdict : undefined);
      return true;
    }
    // An account that writes may be active again.
    if (account.inactive) states.repair(account);
    if (!verdict) {
      // A read that is under way may bring an older version, unless this one is the first.
      const isFirst = event.operation === 'create' && !event.backfill && !row;
      ledger.set(account, path, row, states.isBeingRead(account) && !isFirst ? { cid: GONE, rev } : undefined);
      if (!held || (event.operation !== 'delete' && this.#parts.shared.isTakenByAnother(subscription, event)))
        return false;
      sender.live(subscription, as('delete', event));
      return true;
    }
    if (isHidden(subscription, account)) {
      if (subscription.mirror === 'from-now' && !held) this.#expect(account, path);
      return false;
    }
    if (event.backfill && isSame) return false;
    ledger.set(account, path, row, { cid: event.cid || UNKNOWN, rev });
    if (held || event.operation === 'create') sender.live(subscription, event, id);
    else sender.live(subscription, as('create', event));
    return true;
  }

  #lost(subscription: Subscription, account: Account, paths: string[]): void {
    // The sweep of a read that is under way would take what is expected for gone.
    if (subscription.mirror === 'from-now' && paths.length > 0) this.#parts.states.happened(account, 'interruption');
    for (const path of subscription.mirror === 'from-now' ? paths : [])
      if (!heldIn(this.#parts.ledger.get(account, path))) this.#expect(account, path);
    this.#parts.states.repair(account);
  }

  /** A mirror that reads no history takes a record from a read only if its ledger names it. */
  #expect(account: Account, path: string): void {
    const { accounts, ledger } = this.#parts;
    ledger.set(account, path, ledger.get(account, path), { cid: HIDDEN, rev: null });
    accounts.update(account, { hasHidden: true });
  }

  #label(subscription: Subscription, account: Account | undefined, event: StreamEvent): boolean {
    const { ledger, sender, verdict } = this.#parts;
    const isHeld =
      account &&
      (event.collection ? heldIn(ledger.get(account, `${event.collection}/${event.rkey}`)) : account.records > 0);
    const isSent = Boolean(isHeld) && verdict(subscription, event) === true;
    if (isSent) sender.live(subscription, event);
    return isSent;
  }

  #aboutAccount(subscription: Subscription, known: Account | undefined, event: StreamEvent): boolean {
    const { outbox, accounts, sender, states } = this.#parts;
    const { kind } = event;
    const isSent =
      !isTap(subscription) && subscription.filter.kinds.includes(kind) && states.isHeldOrNamed(subscription, known);
    if (isSent) sender.live(subscription, event);
    if (outbox.lane(subscription.id).full) {
      states.markStale(subscription);
      return isSent;
    }
    const account = known ?? accounts.add(subscription.id, event.did);
    if (kind === 'account') {
      const body = dig(tryParse(event.text), 'account');
      const inactive =
        dig(body, 'active') === false ? plainLine(stringOr(dig(body, 'status')) || 'deactivated', 40) : undefined;
      // A read that is under way may have asked before this.
      states.happened(account, 'interruption');
      const takedown = inactive && TAKEDOWNS.includes(inactive) ? inactive : undefined;
      accounts.update(account, { takedown, ...(isSent && { told: inactive ?? 'active' }) });
      states.setInactive(subscription, account, inactive);
      if (!inactive || (isTap(subscription) && account.handle === undefined)) states.repair(account);
    } else if (kind === 'sync') states.repair(account);
    else if (isTap(subscription)) states.happened(account, 'needs repair');
    return isSent;
  }
}
