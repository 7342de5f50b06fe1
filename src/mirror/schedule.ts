import type { BackfillRunner } from '../backfill/runner.ts';
import { Timer } from '../base/timer.ts';
import type { Superseded } from '../outbox/order/superseded.ts';
import type { Outbox } from '../outbox/outbox.ts';
import type { Settings } from '../settings/index.ts';
import type { Subscription } from '../subscriptions/schema.ts';
import type { Subscriptions } from '../subscriptions/store.ts';
import { isListed, isLiveOnly, isTap } from '../subscriptions/traits.ts';
import type { AccountStates } from './account-states.ts';
import type { Account, Accounts } from './accounts.ts';
import type { Ledger } from './ledger.ts';
import { newRead } from './read.ts';
import { type Repairs, SWEEP } from './repairs.ts';

/** Accounts that are taken up at a time. The rest stay rows in `accounts`, however many they are. */
const AT_A_TIME = 40;
/** Accounts on a host that must be left alone do not count towards those, up to this many. */
const MAX_TASKS = 2000;
const POLL_MS = 250;
/** The list stays due while it is read, so that a restart reads it anew. */
const LISTING = 1;
const DAY_MS = 86_400_000;

interface Parts {
  signal: AbortSignal;
  settings: Settings;
  subscriptions: Subscriptions;
  outbox: Outbox;
  superseded: Superseded;
  backfills: BackfillRunner;
  accounts: Accounts;
  ledger: Ledger;
  states: AccountStates;
  repairs: Repairs;
  flush(change: () => void): void;
  /** `stopped`: nothing may be done at all. */
  stream(): 'flowing' | 'down' | 'stopped';
}

/** The collections whose accounts a relay is asked for. */
export function collectionsToList(subscription: Subscription): string[] {
  const { signalCollection, dids, collections = [] } = subscription.filter;
  if (signalCollection) return [signalCollection];
  return subscription.mirror === true && !dids && !isListed(subscription) ? collections : [];
}

const takesCopies = (subscription: Subscription) =>
  !isLiveOnly(subscription) &&
  subscription.filter.kinds.includes('commit') &&
  subscription.filter.operations?.includes('create') !== false;

/** Decides which accounts are read or swept next, and hands the reading to the backfill's machinery. */
export class Schedule {
  readonly #parts: Parts;
  readonly #timer: Timer;
  /** A subscription that is not here is due. */
  readonly #dueMs = new Map<string, number>();

  readonly #movedMs = new Map<string, number>();
  readonly #gatherMs: number;
  #workedMs = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#gatherMs = Math.min(1000, parts.settings.FLUSH_INTERVAL_MS);
    this.#timer = new Timer(parts.signal, () => this.run());
    // The reads that a restart cut short would otherwise wait for the first alarm.
    if (parts.subscriptions.withAccounts().length > 0) this.#timer.by(0);
  }

  /** Work is gathered for a moment, since each turn is a flush, and costs rows. */
  wake(id: string, atMs = 0): void {
    const dueMs = Math.max(atMs, this.#workedMs + this.#gatherMs);
    this.#dueMs.set(id, Math.min(dueMs, this.#dueMs.get(id) ?? 0));
    this.#timer.by(dueMs);
  }

  run(): void {
    const { subscriptions, outbox, flush } = this.#parts;
    for (const subscription of subscriptions.withAccounts()) {
      const { id } = subscription;
      const [nowMs, dueMs] = [Date.now(), this.#dueMs.get(id) ?? 0];
      if (dueMs > nowMs) this.#timer.by(dueMs);
      else if (this.#isEarly(id) || outbox.isHigh(id)) this.#timer.by(nowMs + POLL_MS);
      else {
        this.#dueMs.set(id, Number.POSITIVE_INFINITY);
        this.#workedMs = nowMs;
        flush(() => this.#work(subscription, nowMs));
      }
    }
  }

  /** For how long accounts could have been read or swept, and none has been. It needs asking at least every minute. */
  stillMs({ id }: Subscription, nowMs: number): number {
    const { accounts, outbox, backfills } = this.#parts;
    const { counts, isStale } = accounts.summary(id);
    const job = backfills.jobs.own(id);
    const isHeldUp = this.#isEarly(id) || outbox.isHigh(id) || (job && backfills.waitOf(job));
    const couldMove = (isStale || counts.awaiting > counts.failing) && !isHeldUp;
    if (!couldMove || !this.#movedMs.has(id)) this.#movedMs.set(id, nowMs);
    return nowMs - Math.max(this.#movedMs.get(id) ?? nowMs, backfills.movedMs.get(id) ?? 0);
  }

  /** What is read before the stream flows again could change, unseen, before it does. */
  #isEarly(id: string): boolean {
    const { accounts, stream } = this.#parts;
    return stream() === 'stopped' || (accounts.summary(id).isStale && stream() === 'down');
  }

  #work(subscription: Subscription, nowMs: number): void {
    const { accounts, states, backfills, repairs } = this.#parts;
    const { id } = subscription;
    const summary = accounts.summary(id);
    if (summary.isStale) {
      accounts.changeSummary(id, { isStale: false });
      states.repairAll(subscription);
    }
    const { records } = summary.counts;
    /** False once there are enough deletes for one transaction. */
    const maySweep = () => {
      this.wake(id);
      this.#movedMs.set(id, nowMs);
      return records - summary.counts.records < SWEEP;
    };
    for (const read of states.reads.values()) {
      const account = read.subscription === id && read.stage === 'sweeping' && accounts.get(id, read.did);
      if (account && maySweep()) repairs.sweep(subscription, account, read);
    }
    const job = backfills.jobs.own(id);
    const tasks = job ? job.accounts.found - job.accounts.done : 0;
    const inLine = job && tasks < MAX_TASKS ? backfills.jobs.ready(job, nowMs) : tasks;
    let room = inLine <= AT_A_TIME / 2 ? AT_A_TIME - inLine : 0;
    const start = (account: Account | undefined) => {
      if (!account || room === 0 || states.reads.has(account.id) || account.sweep) return;
      this.#start(subscription, account, nowMs);
      room--;
    };

    for (const did of accounts.due(id, AT_A_TIME * 2)) {
      const account = accounts.get(id, did);
      if (!account || (account.dueMs ?? 0) > nowMs) {
        this.wake(id, account?.dueMs ?? 0);
        break;
      }
      if (!account.sweep) start(account);
      else if (maySweep()) repairs.clear(subscription, account);
    }
    const isMoreDue = room > 0 && summary.counts.awaiting > 0;
    for (const did of isMoreDue ? accounts.inTurn(id, summary.round, room + tasks + AT_A_TIME) : [])
      start(accounts.get(id, did));
    if (subscription.mirror) this.#check(subscription, room, start, nowMs);
    this.#list(subscription, nowMs);
    // Tasks that come to wait for their host make room without ending.
    if (summary.counts.awaiting > tasks + summary.counts.failing) this.wake(id, nowMs + 5000);
  }

  /** The rolling check. Once all accounts have had a turn since the relay's list was read, that has one. */
  #check(subscription: Subscription, room: number, start: (account?: Account) => void, nowMs: number): void {
    const { settings, accounts, states } = this.#parts;
    const { id } = subscription;
    const summary = accounts.summary(id);
    const everyMs = DAY_MS / settings.MIRROR_CHECKS_PER_DAY;
    if (!Number.isFinite(everyMs)) return;
    if (summary.nextCheckMs === 0 || summary.nextCheckMs > nowMs + everyMs)
      accounts.changeSummary(id, { nextCheckMs: nowMs + everyMs });
    if (summary.nextCheckMs <= nowMs && room > 0) {
      const account = accounts.get(id, accounts.inTurn(id, summary.round + 1, 1)[0] ?? '');
      const isListsTurn =
        collectionsToList(subscription).length > 0 && (account?.checkedMs ?? nowMs) >= summary.listedMs;
      if (isListsTurn) summary.listDueMs ??= 0;
      // One that is busy, or waits after a failure, only gives up its turn.
      else if (account && states.stateOf(account) !== 'current') accounts.update(account, { checkedMs: nowMs });
      else start(account);
      accounts.changeSummary(id, { nextCheckMs: Math.max(summary.nextCheckMs, nowMs - 1000) + everyMs });
    }
    if (room > 0) this.wake(id, summary.nextCheckMs);
  }

  #list(subscription: Subscription, nowMs: number): void {
    const { settings, accounts, backfills } = this.#parts;
    const { id, filter } = subscription;
    const summary = accounts.summary(id);
    const collections = collectionsToList(subscription);
    const isDaily = filter.signalCollection !== undefined || settings.MIRROR_CHECKS_PER_DAY > 0;
    const dueMs = summary.listDueMs ?? (isDaily ? summary.listedMs + DAY_MS : Number.POSITIVE_INFINITY);
    if (collections.length === 0 || backfills.jobs.own(id)?.listing) return;
    if (dueMs > nowMs) this.wake(id, dueMs);
    else {
      accounts.changeSummary(id, { listedMs: nowMs, listDueMs: LISTING });
      for (const collection of collections) backfills.readFor(subscription, { type: 'discover', collection });
    }
  }

  #start(subscription: Subscription, account: Account, nowMs: number): void {
    const { accounts, ledger, states, backfills, superseded } = this.#parts;
    const { id, mirror, filter } = subscription;
    const { did } = account;
    const belongs = states.belongs(subscription, did, account);
    this.#movedMs.set(id, nowMs);
    states.happened(account, 'read began');
    states.reads.set(account.id, newRead(account, accounts.summary(id)));
    if (mirror && !belongs) states.clear(account);
    else if (!belongs || !takesCopies(subscription)) {
      accounts.update(account, { wasRead: true, checkedMs: nowMs });
      states.happened(account, 'read ended');
    } else {
      if (mirror) ledger.forgetListing(account);
      else if (!superseded.isTracked(id)) superseded.track(id);
      const also = isTap(subscription) ? 'handle and status' : mirror ? 'status' : undefined;
      backfills.readFor(subscription, { type: 'resolve', did, also }, filter.collections);
    }
  }
}
