import type { Subscription } from '../subscriptions/schema.ts';
import type { Subscriptions } from '../subscriptions/store.ts';
import { isListed } from '../subscriptions/traits.ts';
import type { Account, Accounts } from './accounts.ts';
import { isHidden, type Sender } from './sender.ts';

interface Parts {
  subscriptions: Subscriptions;
  accounts: Accounts;
  sender: Sender;
  /** There is work for the schedule, now or at this time. */
  wake(subscription: string, atMs?: number): void;
}

/** Where an account stands with a subscription, and the changes to that which the stream, repairs and the API share. */
export class Standing {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Whether the subscription takes this account's records. */
  belongs(subscription: Subscription, did: string, account: Account | undefined): boolean {
    if (isListed(subscription) && !account?.isListed) return false;
    return this.#parts.subscriptions.filterOf(subscription.id).takesAuthor(did, 'create');
  }

  /** For an account that belongs: whether the receiver knows of it. */
  isHeldOrNamed(subscription: Subscription, account: Account | undefined): boolean {
    const wasToldInactive = account?.told !== undefined && account.told !== 'active';
    return (
      isListed(subscription) || subscription.filter.dids !== undefined || (account?.records ?? 0) > 0 || wasToldInactive
    );
  }

  /** A read that is under way began too early, so another follows it. */
  repair(account: Account): void {
    this.#parts.accounts.update(account, { round: 0 });
    this.#parts.wake(account.subscription);
  }

  repairAll({ id }: Subscription): void {
    const roster = this.#parts.accounts.changeRoster(id, { listDueMs: 0 });
    roster.round++;
    roster.counts.awaiting = roster.counts.known;
    this.#parts.wake(id);
  }

  markStale({ id }: Subscription): void {
    this.#parts.accounts.changeRoster(id, { isStale: true });
    this.#parts.wake(id);
  }

  dueAt(account: Account, dueMs: number, changes?: Partial<Account>): void {
    this.#parts.accounts.update(account, { ...changes, dueMs });
    this.#parts.wake(account.subscription, dueMs);
  }

  /** Puts an account on the list, to be read. False if it was there. */
  list({ id }: Subscription, did: string): boolean {
    const { accounts } = this.#parts;
    const account = accounts.get(id, did) ?? accounts.add(id, did);
    if (account.isListed) return false;
    accounts.update(account, { isListed: true, ...(account.sweep === 'all' && { sweep: undefined }) });
    this.repair(account);
    return true;
  }

  /** Deletes all its records at the receiver, whatever a read that is under way finds. */
  clear(account: Account): void {
    this.dueAt(account, 0, { sweep: 'all', checkedRev: undefined, task: account.task && 'void' });
  }

  setInactive(subscription: Subscription, account: Account, inactive: string | undefined): void {
    const { accounts, sender } = this.#parts;
    if (inactive !== account.inactive) accounts.update(account, { inactive, checkedRev: undefined });
    if (this.isHeldOrNamed(subscription, account)) sender.tell(subscription, account);
    if (isHidden(subscription, account)) this.clear(account);
    else if (account.sweep === 'all') accounts.update(account, { sweep: undefined });
  }
}
