import { RequestError } from '../base/errors.ts';
import { Timer } from '../base/timer.ts';
import type { Dispatcher } from '../dispatch/dispatcher.ts';
import { Pool } from '../dispatch/pool.ts';
import type { Superseded } from '../outbox/order/superseded.ts';
import type { Outbox } from '../outbox/outbox.ts';
import type { Env } from '../settings/env.ts';
import type { Settings } from '../settings/index.ts';
import type { Database } from '../storage/database.ts';
import type { Log } from '../storage/log.ts';
import { FORMAT } from '../storage/tickets.ts';
import type { Subscription } from '../subscriptions/schema.ts';
import { Allowance } from './allowance.ts';
import { HostWaits } from './host-waits.ts';
import { type Job, JobStore, WINDOW } from './job-store.ts';
import { newJob, Recorder, type Takers } from './recorder.ts';
import type { BackfillScope } from './request.ts';
import {
  DIRECTORY,
  type FirstStep,
  type Found,
  hostOf,
  INDEX,
  type ListedRecord,
  type Ordered,
  RELAY,
  type StepResult,
} from './step.ts';
import { advanceTask, type Task, withoutExport } from './task.ts';

const MAX_RUNNING_JOBS = 10;
const MAX_STEPS = 5;
const MAX_STEPS_A_HOST = 3;
/** Another consumer is called for each so many tasks that could go. */
const TASKS_A_CONSUMER = 5;
/** A consumer takes step after step for so long, or so many. Then its queue gets to serve others, and to add consumers. */
const [MAX_AGE_MS, MAX_CONSUMER_STEPS] = [15_000, 400];
const LEASE_MS = 40_000;
/** A shorter wait is sat out in the line, since moving a task costs rows. */
const LONG_WAIT_MS = 5000;
/** Live events can pass only as much history as the outbox's window holds. */
const MAX_EXPORTED_PENDING = 20_000;
/** An export is read faster than most receivers take it, so one that is that far ahead waits this long before it stops. */
const EXPORT_WAIT = { mostMs: 10_000, everyMs: 20 };
const MAX_SLOW_HOSTS = 1000;
const NO_EXPORTS_MS = 7 * 86_400_000;
const NO_RELAY_MS = 30_000;

interface Parts {
  db: Database;
  env: Pick<Env, 'JETSTREAM_SLOW_QUEUE'>;
  settings: Settings;
  log: Log;
  outbox: Outbox;
  superseded: Superseded;
  dispatcher: Dispatcher;
  later(): Takers & {
    intake: { flush(change?: () => void): void; flushIfDue(nowMs: number): void };
    /** A mirror's ledger must know that one of its records is about to be read. */
    mirrors: { refresher: { beginRecord(subscription: string, did: string): RecordRead | undefined } };
  };
}

export interface RecordRead {
  /** Call within a flush. Undefined if the record has to be read again. */
  finish(path: string, found: Found & { type: 'record' }): { isTaken: boolean } | undefined;
  end(): void;
}

type Choice = { job: Job; name: string; task: Task };

/** A step that is with a consumer. Held in memory only: after a restart it is handed out anew. */
interface Lease extends Choice {
  takenMs: number;
  untilMs: number;
  /** Of its consumer. */
  joinedMs: number;
  steps: number;
  /** Its task has been taken away, so its result is not heard. Its request still counts against its host. */
  isVoid?: boolean;
  read?: RecordRead;
}

export type Wait =
  | { reason: 'backlog' }
  | { reason: 'allowance'; untilMs: number }
  | { reason: 'rate limit'; host: string; untilMs: number };

/**
 * Advances jobs a step at a time, and gives each consumer one step after another. A backfill's records and its task's
 * new place are stored together.
 */
export class BackfillRunner {
  readonly jobs: JobStore;
  readonly pool: Pool;
  readonly allowance: Allowance;
  readonly hostWaits: HostWaits;
  /** When a step of each subscription's last ended. */
  readonly movedMs = new Map<string, number>();
  readonly #parts: Parts;
  readonly #recorder: Recorder;
  readonly #timer: Timer;
  readonly #leases = new Map<string, Lease>();
  /** The hosts whose exports have ended a consumer. */
  readonly #noExports: HostWaits;
  readonly #servedAt = new WeakMap<Job, number>();
  /** Until when the relay is not asked about accounts, since it has failed to answer. */
  #relayMs = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.jobs = new JobStore(parts.db);
    this.#recorder = new Recorder(this.jobs, parts);
    this.hostWaits = new HostWaits(parts.db, 'hostWaits');
    this.#noExports = new HostWaits(parts.db, 'noExports');
    const body = (ticket: string) => ({ format: FORMAT, type: 'backfill', ticket }) as const;
    this.pool = new Pool(parts.env.JETSTREAM_SLOW_QUEUE, body, parts.log, () => this.#timer.by(0));
    this.allowance = new Allowance(parts.db, () => ({
      rows: parts.db.rowsWritten,
      messages: this.pool.messages + parts.dispatcher.demand.messages,
    }));
    this.#timer = new Timer(parts.db.signal, () => this.dispatch());
  }

  start(subscription: string, { collections, dids, targets }: BackfillScope): Job {
    const { db, log, superseded } = this.#parts;
    if (this.jobs.running().filter(({ isOwn }) => !isOwn).length >= MAX_RUNNING_JOBS) {
      throw new RequestError(429, `${MAX_RUNNING_JOBS} backfills are running. Wait for one, or cancel it.`);
    }
    const job: Job = { ...newJob(subscription, collections), backlinks: targets && true };
    db.transaction(() => {
      for (const did of dids ?? []) this.#recorder.add(job, { type: 'resolve', did });
      for (const target of targets ?? []) this.#recorder.add(job, { type: 'sources', target });
      for (const collection of (dids ?? targets) ? [] : collections)
        this.#recorder.add(job, { type: 'discover', collection });
      this.jobs.save(job);
      superseded.track(subscription);
      log.add('admin', `Started backfill ${job.id} for ${subscription}.`);
    });
    this.dispatch();
    return job;
  }

  cancel(job: Job): void {
    if (job.status !== 'running') return;
    for (const lease of this.#leases.values()) lease.isVoid ||= lease.job === job;
    this.#parts.db.transaction(() => this.jobs.finish(job, 'cancelled'));
    if (!job.isOwn) this.#parts.log.add('admin', `Cancelled backfill ${job.id}.`);
  }

  /** What holds a job up, if it can do nothing at all. */
  waitOf(job: Job): Wait | undefined {
    if (job.status !== 'running') return undefined;
    if (this.#parts.outbox.isHigh(job.subscription)) return { reason: 'backlog' };
    const untilMs = job.isMirrors && this.allowance.spentUntilMs(Date.now());
    if (untilMs) return { reason: 'allowance', untilMs };
    if (this.#leases.values().some((lease) => lease.job === job)) return undefined;
    const inLine = new Set(this.jobs.waiting(job).map(({ task }) => hostOf(task.step)));
    const wait = this.hostWaits.all().find(([host]) => inLine.has(host) || this.jobs.hasParked(job, host));
    return wait && { reason: 'rate limit', host: wait[0], untilMs: wait[1] };
  }

  /** Calls consumers for the steps that are due. */
  dispatch(): void {
    const { settings, outbox, superseded } = this.#parts;
    const nowMs = Date.now();
    const running = this.jobs.running();
    for (const id of superseded.tracked()) {
      const needed = outbox.packs.tally(id).backfill > 0 || running.some((job) => job.subscription === id);
      if (!needed) superseded.forget(id);
    }
    if (settings.problems.length > 0) return;
    for (const [ticket, lease] of this.#leases) if (lease.untilMs <= nowMs) this.#leaseExpired(ticket, lease, nowMs);
    for (const host of this.hostWaits.expire(nowMs)) for (const job of running) this.jobs.unpark(job, host);
    const choices = this.#choices(nowMs);
    const leases = [...this.#leases.values()];
    const hosts = new Set([...choices, ...leases].flatMap(({ task: { step } }) => ('pds' in step ? step.pds : [])));
    // One that is kept waiting by its host does nothing for the others.
    const stuck = leases.filter(
      ({ takenMs, task }) => nowMs - takenMs >= LONG_WAIT_MS || this.jobs.slowHosts.has(hostOf(task.step)),
    ).length;
    const most = Math.min(MAX_STEPS, Math.max(hosts.size * MAX_STEPS_A_HOST, MAX_STEPS_A_HOST, stuck + 1));
    const wanted = Math.min(most, stuck + Math.ceil((choices.length + leases.length - stuck) / TASKS_A_CONSUMER));
    this.#timer.by(this.pool.ask(choices.length > 0 ? wanted : 0, leases.length, nowMs));
    if (choices.length > 0 && leases.length > 0) this.#timer.by(nowMs + LONG_WAIT_MS);
    for (const { untilMs } of leases) this.#timer.by(untilMs);
    for (const [, untilMs] of this.hostWaits.all()) this.#timer.by(untilMs);
  }

  /** For a consumer that has just begun. */
  claim(ticket: string): Ordered | null {
    if (this.#leases.has(ticket)) return null;
    this.pool.arrived(1, Date.now());
    const step = this.#hand(ticket, { joinedMs: Date.now(), steps: 0 });
    this.dispatch();
    return step;
  }

  /** Gives the receiver a little time to make room for the next part of an export. */
  async roomFor(ticket: string): Promise<void> {
    const { outbox, db } = this.#parts;
    const untilMs = Date.now() + EXPORT_WAIT.mostMs;
    const isAhead = () => {
      const id = this.#leases.get(ticket)?.job.subscription;
      return (
        id !== undefined && outbox.isHigh(id, MAX_EXPORTED_PENDING) && !outbox.isHigh(id, Number.POSITIVE_INFINITY)
      );
    };
    while (!db.signal.aborted && isAhead() && Date.now() < untilMs) await scheduler.wait(EXPORT_WAIT.everyMs);
  }

  /** Takes a part of an export. False if it is to stop, which leaves the rest to paging, as that can wait. */
  feed(ticket: string, records: ListedRecord[], rev?: string): boolean {
    const lease = this.#leases.get(ticket);
    if (!lease || lease.isVoid || this.#parts.outbox.isHigh(lease.job.subscription, MAX_EXPORTED_PENDING)) return false;
    const { job, name, takenMs } = lease;
    if (job.isMirrors && this.allowance.spentUntilMs(Date.now())) return false;
    lease.untilMs = Date.now() + LEASE_MS;
    this.movedMs.set(job.subscription, Date.now());
    this.#parts.later().intake.flush(() => this.#recorder.copies(job, name, records, rev, takenMs));
    return true;
  }

  /** Gives the consumer's next step, if it asks for one and is to go on. */
  settle(ticket: string, result: StepResult, wantsMore = false): Ordered | null {
    const lease = this.#leases.get(ticket);
    if (!lease) return null;
    this.#leases.delete(ticket);
    const nowMs = Date.now();
    const isSpent = result.type === 'error' && result.kind === 'limit' && result.status === undefined;
    if (isSpent) this.allowance.metRequestLimit(nowMs);
    if ('isUnconfirmed' in result && result.isUnconfirmed && this.#relayMs <= lease.takenMs)
      this.#relayMs = nowMs + NO_RELAY_MS;
    if (result.waitMs) this.hostWaits.add(hostOf(lease.task.step), nowMs + result.waitMs);
    this.#notePace(lease, nowMs);
    if (!lease.isVoid) this.#record(lease, result, nowMs);
    lease.read?.end();
    const isFresh = nowMs - lease.joinedMs < MAX_AGE_MS && lease.steps < MAX_CONSUMER_STEPS;
    const step = wantsMore && isFresh && !isSpent && !this.pool.wantsLeaver ? this.#hand(ticket, lease) : null;
    if (!step) this.pool.left(nowMs);
    this.dispatch();
    return step;
  }

  /** Adds a task to a subscription's own job. Call within a flush. */
  readFor(subscription: Subscription, step: FirstStep, collections: string[] = []): void {
    this.#recorder.addOwn(subscription, step, collections);
  }

  /** Takes an account's task out of a subscription's own job, if it has one, so that no result of it is heard. */
  abandon(subscription: string, did: string): void {
    const job = this.jobs.own(subscription);
    if (!job) return;
    for (const lease of this.#leases.values()) lease.isVoid ||= lease.job === job && lease.name === did;
    this.#recorder.endAccount(job, did);
    this.#recorder.save(job);
  }

  /** An export is long by nature, and nothing can be read in place of what the directory or the relay gives. */
  #notePace({ task: { step }, takenMs }: Lease, nowMs: number): void {
    const [{ slowHosts }, host] = [this.jobs, hostOf(step)];
    if (step.type === 'export' || [DIRECTORY, RELAY, INDEX].includes(host)) return;
    if (slowHosts.size >= MAX_SLOW_HOSTS) slowHosts.clear();
    if (nowMs - takenMs >= LONG_WAIT_MS) slowHosts.add(host);
    else slowHosts.delete(host);
  }

  #record({ job, name, task, takenMs, read }: Lease, result: StepResult, nowMs: number): void {
    const { settings, db } = this.#parts;
    const { intake } = this.#parts.later();
    const progress = advanceTask(task, result, settings.RETRY_SCHEDULE_SECONDS, nowMs);
    const next = progress.task;
    // After a page that was refused, an export is the only way left.
    if (next?.step.type === 'export' && !next.refusal && this.#noExports.untilMs(next.step.pds) > nowMs)
      progress.task = withoutExport(next);
    // During a deploy, a consumer of the release before names no collection.
    if (task.step.type === 'page')
      for (const record of progress.records ?? []) record.collection = task.step.collection;
    this.movedMs.set(job.subscription, nowMs);
    const record = () => {
      if (result.type === 'record' && task.step.type === 'record') {
        const outcome = read?.finish(task.step.path, result);
        if (!read) progress.records = result.record && [result.record];
        else if (!outcome) return;
        job.records += Number(!!read && !!result.record);
        job.matched += Number(outcome?.isTaken === true);
      }
      this.#recorder.record(job, name, task.step, result, progress, takenMs);
    };
    if (!job.isMirrors) intake.flush(record);
    else {
      const { done } = job.accounts;
      db.transaction(record);
      if (job.accounts.done > done) this.allowance.accountRead(job.subscription, nowMs);
      intake.flushIfDue(Date.now());
    }
  }

  /** The tasks that could go now, each job's in turn. */
  #choices(nowMs: number): Choice[] {
    const leases = [...this.#leases.values()];
    const lists = this.jobs.running().map((job) => {
      const wait = job.isMirrors && this.allowance.spentUntilMs(nowMs);
      if (wait) this.#timer.by(wait);
      if (wait || this.#parts.outbox.isHigh(job.subscription)) return [];
      const waiting = this.jobs.waiting(job);
      return waiting.flatMap(({ name, task }) => {
        const host = hostOf(task.step);
        const dueMs = Math.max(task.dueMs, this.hostWaits.untilMs(host));
        if (dueMs > nowMs) this.#timer.by(dueMs);
        if (leases.some((out) => out.job === job && out.name === name && !out.isVoid)) return [];
        const isLongWait = host !== DIRECTORY && this.hostWaits.untilMs(host) > nowMs + LONG_WAIT_MS;
        if ((waiting.length === WINDOW || job.isOwn) && isLongWait) {
          this.jobs.park(job, name, host);
          this.#timer.by(nowMs);
        }
        // Slow hosts count as one, so that they cannot take every step between them.
        const { slowHosts } = this.jobs;
        const isAlike = (other: string) => other === host || (slowHosts.has(host) && slowHosts.has(other));
        const most = host === INDEX ? 1 : MAX_STEPS_A_HOST;
        const isBusy = leases.filter((out) => isAlike(hostOf(out.task.step))).length >= most;
        return dueMs > nowMs || isBusy ? [] : [{ job, name, task }];
      });
    });
    const lastServed = ([first]: Choice[]) => (first && this.#servedAt.get(first.job)) ?? 0;
    return lists.sort((a, b) => lastServed(a) - lastServed(b)).flat();
  }

  #hand(ticket: string, { joinedMs, steps }: Pick<Lease, 'joinedMs' | 'steps'>): Ordered | null {
    const nowMs = Date.now();
    const mayGo = this.#leases.size < MAX_STEPS && this.#parts.settings.problems.length === 0;
    const [choice] = mayGo ? this.#choices(nowMs) : [];
    if (!choice) return null;
    const { job, task } = choice;
    this.#servedAt.set(job, nowMs);
    const { step } = task;
    const read =
      step.type === 'record'
        ? this.#parts.later().mirrors.refresher.beginRecord(job.subscription, step.did)
        : undefined;
    const times = { takenMs: nowMs, untilMs: nowMs + LEASE_MS, joinedMs };
    this.#leases.set(ticket, { ...choice, ...times, steps: steps + 1, read });
    return {
      ...step,
      withRev: job.isMirrors ?? !!read,
      ...((step.type === 'status' || step.type === 'record') && { skipsRelay: this.#relayMs > nowMs }),
    };
  }

  /** An export that ends its consumer has met the plan's CPU limit, or its host took too long to begin. */
  #leaseExpired(ticket: string, { job, name, task, isVoid, read }: Lease, nowMs: number): void {
    this.#leases.delete(ticket);
    read?.end();
    if (isVoid || task.step.type !== 'export') return;
    this.#noExports.expire(nowMs);
    this.#noExports.add(task.step.pds, nowMs + NO_EXPORTS_MS);
    this.#parts.log.add('backfill', 'An export was cut short, so its host is read by pages for a week.', task.step.pds);
    const lease = { job, name, task, takenMs: nowMs, untilMs: nowMs, joinedMs: nowMs, steps: 0 };
    this.#record(lease, { type: 'error', kind: 'passing', reason: 'the export was cut short' }, nowMs);
  }
}
