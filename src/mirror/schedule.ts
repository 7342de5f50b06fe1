import type { BackfillRunner } from '../backfill/runner.ts';
import { Timer } from '../base/timer.ts';
import type { Outbox } from '../outbox/outbox.ts';
import type { Superseded } from '../outbox/superseded.ts';
import type { Settings } from '../settings/index.ts';
import type { Subscription } from '../subscriptions/schema.ts';
import type { Subscriptions } from '../subscriptions/store.ts';
import { isListed, isLiveOnly, isTap } from '../subscriptions/traits.ts';
import type { Account, Accounts } from './accounts.ts';
import type { Repairs } from './repairs.ts';
import type { Standing } from './standing.ts';

/** Accounts that are taken up at a time. The rest stay rows in `accounts`, however many they are. */
const AT_A_TIME = 40;
/** Accounts on a host that must be left alone do not count towards those, up to this many. */
const MAX_TASKS = 2000;
const POLL_MS = 250;
const DAY_MS = 86_400_000;

interface Parts {
  signal: AbortSignal;
  settings: Settings;
  subscriptions: Subscriptions;
  outbox: Outbox;
  superseded: Superseded;
  backfills: BackfillRunner;
  accounts: Accounts;
  standing: Standing;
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

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#timer = new Timer(parts.signal, () => this.run());
  }

  wake(id: string, atMs = 0): void {
    this.#dueMs.set(id, Math.min(atMs, this.#dueMs.get(id) ?? 0));
    this.#timer.by(atMs);
  }

  run(): void {
    const { subscriptions, accounts, outbox, stream, flush } = this.#parts;
    for (const subscription of subscriptions.withAccounts()) {
      const { id } = subscription;
      const [nowMs, dueMs] = [Date.now(), this.#dueMs.get(id) ?? 0];
      // What is read before the stream flows again could change, unseen, before it does.
      const isEarly = stream() === 'stopped' || (accounts.roster(id).isStale && stream() === 'down');
      if (dueMs > nowMs) this.#timer.by(dueMs);
      else if (isEarly || outbox.isHigh(id)) this.#timer.by(nowMs + POLL_MS);
      else {
        this.#dueMs.set(id, Number.POSITIVE_INFINITY);
        flush(() => this.#work(subscription, nowMs));
      }
    }
  }

  #work(subscription: Subscription, nowMs: number): void {
    const { accounts, standing, backfills, repairs } = this.#parts;
    const { id } = subscription;
    const roster = accounts.roster(id);
    if (roster.isStale) {
      accounts.changeRoster(id, { isStale: false });
      standing.repairAll(subscription);
    }
    const job = backfills.jobs.own(id);
    const tasks = job ? job.accounts.found - job.accounts.done : 0;
    const inLine = job && tasks < MAX_TASKS ? backfills.jobs.ready(job, nowMs) : tasks;
    let room = inLine <= AT_A_TIME / 2 ? AT_A_TIME - inLine : 0;
    const start = (account: Account | undefined) => {
      if (!account || room === 0 || account.task || account.sweep) return;
      this.#start(subscription, account, nowMs);
      room--;
    };

    const records = roster.counts.records;
    for (const did of accounts.due(id, AT_A_TIME * 2)) {
      const account = accounts.get(id, did);
      if (!account || (account.dueMs ?? 0) > nowMs) {
        this.wake(id, account?.dueMs ?? 0);
        break;
      }
      if (!account.sweep) start(account);
      else {
        this.wake(id);
        // Enough deletes for one transaction.
        if (records - roster.counts.records >= 2000) break;
        this.#abandon(account);
        repairs.sweep(subscription, account);
      }
    }
    if (room > 0)
      for (const did of accounts.inTurn(id, roster.round, room + Math.min(tasks, AT_A_TIME)))
        start(accounts.get(id, did));
    if (subscription.mirror) this.#check(subscription, room, start, nowMs);
    this.#list(subscription, nowMs);
    // Tasks that come to wait for their host make room without ending.
    if (roster.counts.awaiting > tasks + roster.counts.failing) this.wake(id, nowMs + 30_000);
  }

  /** The rolling check. Once all accounts have had a turn since the relay's list was read, that has one. */
  #check(subscription: Subscription, room: number, start: (account?: Account) => void, nowMs: number): void {
    const { settings, accounts } = this.#parts;
    const { id } = subscription;
    const roster = accounts.roster(id);
    const everyMs = DAY_MS / settings.MIRROR_CHECKS_PER_DAY;
    if (!Number.isFinite(everyMs)) return;
    if (roster.nextCheckMs === 0 || roster.nextCheckMs > nowMs + everyMs)
      accounts.changeRoster(id, { nextCheckMs: nowMs + everyMs });
    if (roster.nextCheckMs <= nowMs && room > 0) {
      const account = accounts.get(id, accounts.inTurn(id, roster.round + 1, 1)[0] ?? '');
      const isListsTurn =
        collectionsToList(subscription).length > 0 && (account?.checkedMs ?? nowMs) >= roster.listedMs;
      if (isListsTurn) roster.listDueMs ??= 0;
      // One that is busy, or waits after a failure, only gives up its turn.
      else if (account?.task || typeof account?.dueMs === 'number') accounts.update(account, { checkedMs: nowMs });
      else start(account);
      accounts.changeRoster(id, { nextCheckMs: Math.max(roster.nextCheckMs, nowMs - 1000) + everyMs });
    }
    if (room > 0) this.wake(id, roster.nextCheckMs);
  }

  #list(subscription: Subscription, nowMs: number): void {
    const { settings, accounts, backfills } = this.#parts;
    const { id, filter } = subscription;
    const roster = accounts.roster(id);
    const collections = collectionsToList(subscription);
    const isDaily = filter.signalCollection !== undefined || settings.MIRROR_CHECKS_PER_DAY > 0;
    const dueMs = roster.listDueMs ?? (isDaily ? roster.listedMs + DAY_MS : Number.POSITIVE_INFINITY);
    if (collections.length === 0 || backfills.jobs.own(id)?.listing) return;
    if (dueMs > nowMs) this.wake(id, dueMs);
    else {
      accounts.changeRoster(id, { listedMs: nowMs, listDueMs: null });
      for (const collection of collections) backfills.readFor(id, { type: 'discover', collection });
    }
  }

  #start(subscription: Subscription, account: Account, nowMs: number): void {
    const { accounts, standing, backfills, superseded } = this.#parts;
    const { id, mirror, filter } = subscription;
    const { did } = account;
    const { round } = accounts.roster(id);
    const checkedRev = account.round < round ? undefined : account.checkedRev;
    accounts.update(account, { round, checkedMs: nowMs, dueMs: null, checkedRev });
    const belongs = standing.belongs(subscription, did, account);
    if (mirror && !belongs) standing.clear(account);
    else if (!belongs || !takesCopies(subscription)) {
      accounts.update(account, { wasRead: true });
      this.wake(id);
    } else {
      if (!mirror && !superseded.tracked().includes(id)) superseded.track(id);
      accounts.update(account, { task: 'current' });
      const also = isTap(subscription) ? 'handle and status' : mirror ? 'status' : undefined;
      backfills.readFor(id, { type: 'resolve', did, also }, filter.collections);
    }
  }

  #abandon(account: Account): void {
    if (!account.task) return;
    this.#parts.backfills.abandon(account.subscription, account.did);
    this.#parts.accounts.update(account, { task: undefined });
  }
}
