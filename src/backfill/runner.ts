import { messageOf, RequestError } from '../base/errors.ts';
import { isoTime, plural } from '../base/plain.ts';
import { Timer } from '../base/timer.ts';
import type { StreamEvent } from '../events/event.ts';
import { readV1 } from '../events/v1-event.ts';
import { commitText } from '../events/v1-text.ts';
import type { Outbox } from '../outbox/outbox.ts';
import type { Superseded } from '../outbox/superseded.ts';
import type { Env } from '../settings/env.ts';
import type { Settings } from '../settings/index.ts';
import type { Database } from '../storage/database.ts';
import type { Log } from '../storage/log.ts';
import { FORMAT } from '../storage/tickets.ts';
import { HostWaits } from './host-waits.ts';
import { type Job, JobStore, WINDOW } from './job-store.ts';
import type { Scope } from './request.ts';
import { DIRECTORY, hostOf, type Step, type StepResult } from './step.ts';
import { advanceTask, newTask, type Progress, type Task } from './task.ts';

const MAX_RUNNING_JOBS = 10;
const MAX_STEPS = 5;
const MAX_STEPS_A_HOST = 3;
const LEASE_MS = 40_000;
const MAX_SEND_RETRY_MS = 60_000;
/** A shorter wait is sat out in the line, since moving a task costs rows. */
const LONG_WAIT_MS = 5000;
const HIGH_BACKLOG_EVENTS = 2000;
const HIGH_BACKLOG_SHARE = 0.5;

interface Parts {
  db: Database;
  env: Pick<Env, 'JETSTREAM_SLOW_QUEUE'>;
  settings: Settings;
  log: Log;
  outbox: Outbox;
  superseded: Superseded;
  intake: { flush(change: () => void): void; takeCopy(subscription: string, event: StreamEvent): boolean };
}

/** A step that is on the queue. Held in memory only: after a restart its ticket is unknown, and it is sent anew. */
interface Outing {
  job: Job;
  name: string;
  task: Task;
  claimed: boolean;
  untilMs: number;
}

export type Wait = { reason: 'backlog' } | { reason: 'rate limit'; host: string; untilMs: number };

/** Advances backfill jobs a step at a time. A step's records and the task's new place are stored together. */
export class BackfillRunner {
  readonly jobs: JobStore;
  readonly #parts: Parts;
  readonly #timer: Timer;
  readonly #outings = new Map<string, Outing>();
  readonly #hostWaits: HostWaits;
  #sendFailures = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.jobs = new JobStore(parts.db);
    this.#hostWaits = new HostWaits(parts.db);
    this.#timer = new Timer(parts.db.signal, () => this.dispatch());
  }

  start(subscription: string, { collections, dids }: Scope): Job {
    const { db, log, superseded } = this.#parts;
    if (this.jobs.running().length >= MAX_RUNNING_JOBS) {
      throw new RequestError(429, `${MAX_RUNNING_JOBS} backfills are running. Wait for one, or cancel it.`);
    }
    const job: Job = {
      id: crypto.randomUUID().slice(0, 8),
      subscription,
      collections,
      status: 'running',
      createdAt: isoTime(Date.now()),
      finishedAt: null,
      accounts: { found: 0, done: 0, failed: 0 },
      records: 0,
      matched: 0,
      listing: dids ? 0 : collections.length,
      error: null,
    };
    db.transaction(() => {
      if (dids) this.#addAccounts(job, dids);
      else
        for (const collection of collections)
          this.jobs.addTask(job, collection, newTask({ type: 'discover', collection }));
      this.jobs.save(job);
      superseded.track(subscription);
      log.add('admin', `Started backfill ${job.id} for ${subscription}.`);
    });
    this.dispatch();
    return job;
  }

  cancel(job: Job): void {
    if (job.status !== 'running') return;
    for (const [ticket, outing] of this.#outings) if (outing.job === job) this.#outings.delete(ticket);
    this.#parts.db.transaction(() => this.jobs.finish(job, 'cancelled'));
    this.#parts.log.add('admin', `Cancelled backfill ${job.id}.`);
  }

  /** What holds a job up, if it can do nothing at all. */
  waitOf(job: Job): Wait | undefined {
    if (job.status !== 'running') return undefined;
    if (this.#hasHighBacklog(job)) return { reason: 'backlog' };
    if (this.#outings.values().some((outing) => outing.job === job)) return undefined;
    const inLine = new Set(this.jobs.waiting(job).map(({ task }) => hostOf(task.step)));
    const wait = this.#hostWaits.all().find(([host]) => inLine.has(host) || this.jobs.hasParked(job, host));
    return wait && { reason: 'rate limit', host: wait[0], untilMs: wait[1] };
  }

  #hasHighBacklog({ subscription }: Job): boolean {
    const { outbox } = this.#parts;
    const { live, backfill } = outbox.packs.tally(subscription);
    const isHigh = live + backfill >= HIGH_BACKLOG_EVENTS || outbox.fill(subscription) >= HIGH_BACKLOG_SHARE;
    return isHigh || outbox.lane(subscription).full;
  }

  /** Sends the steps that are due. */
  dispatch(): void {
    const { settings, outbox, superseded } = this.#parts;
    const nowMs = Date.now();
    const running = this.jobs.running();
    for (const id of superseded.tracked()) {
      const needed = outbox.packs.tally(id).backfill > 0 || running.some((job) => job.subscription === id);
      if (!needed) superseded.forget(id);
    }
    if (settings.problems.length > 0) return;
    for (const [ticket, { untilMs }] of this.#outings) if (untilMs <= nowMs) this.#outings.delete(ticket);
    for (const host of this.#hostWaits.expire(nowMs)) for (const job of running) this.jobs.unpark(job, host);
    const outings = () => [...this.#outings.values()];
    const share = Math.ceil(MAX_STEPS / running.length);
    for (const job of running) {
      const hasRoom = () => this.#outings.size < MAX_STEPS && outings().filter((out) => out.job === job).length < share;
      if (!hasRoom() || this.#hasHighBacklog(job)) continue;
      const waiting = this.jobs.waiting(job);
      for (const { name, task } of waiting) {
        const host = hostOf(task.step);
        const dueMs = Math.max(task.dueMs, this.#hostWaits.untilMs(host));
        if (dueMs > nowMs) this.#timer.by(dueMs);
        const isOut = outings().some((out) => out.job === job && out.name === name);
        if (
          waiting.length === WINDOW &&
          !isOut &&
          host !== DIRECTORY &&
          this.#hostWaits.untilMs(host) > nowMs + LONG_WAIT_MS
        ) {
          this.jobs.park(job, name, host);
          this.#timer.by(nowMs);
        }
        const hostIsBusy = outings().filter((out) => hostOf(out.task.step) === host).length >= MAX_STEPS_A_HOST;
        if (dueMs > nowMs || isOut || hostIsBusy || !hasRoom()) continue;
        void this.#send({ job, name, task, claimed: false, untilMs: nowMs + LEASE_MS });
      }
    }
    for (const { untilMs } of outings()) this.#timer.by(untilMs);
    for (const [, untilMs] of this.#hostWaits.all()) this.#timer.by(untilMs);
  }

  claim(ticket: string): Step | null {
    const outing = this.#outings.get(ticket);
    if (!outing || outing.claimed) return null;
    const nowMs = Date.now();
    if (this.#hostWaits.untilMs(hostOf(outing.task.step)) > nowMs) {
      this.#outings.delete(ticket);
      this.dispatch();
      return null;
    }
    Object.assign(outing, { claimed: true, untilMs: nowMs + LEASE_MS });
    return outing.task.step;
  }

  settle(ticket: string, result: StepResult): void {
    const { settings, intake } = this.#parts;
    const outing = this.#outings.get(ticket);
    if (!outing) return;
    this.#outings.delete(ticket);
    const nowMs = Date.now();
    const progress = advanceTask(outing.task, result, settings.RETRY_SCHEDULE_SECONDS, nowMs);
    intake.flush(() => {
      if (result.waitMs) this.#hostWaits.add(hostOf(outing.task.step), nowMs + result.waitMs);
      this.#record(outing, progress, nowMs);
    });
  }

  #record(
    { job, name, task: { step } }: Outing,
    { task, failure, records = [], dids = [] }: Progress,
    nowMs: number,
  ): void {
    this.#addAccounts(job, dids);
    if (step.type === 'page') {
      const { did, collection } = step;
      for (const { rkey, cid, text: recordText } of records) {
        const parts = {
          did,
          timeUs: nowMs * 1000,
          operation: 'create',
          collection,
          rkey,
          recordText,
          cid,
          backfill: true,
        };
        const [event] = readV1(commitText(parts)).events;
        job.records++;
        if (event && this.#parts.intake.takeCopy(job.subscription, event)) job.matched++;
      }
    }
    if (step.type === 'discover') {
      // To the back of the line, so that accounts are listed no faster than they are read.
      this.jobs.removeTask(job, name);
      if (task) this.jobs.addTask(job, name, task);
      else job.listing--;
      if (failure) job.error = `The accounts of ${name} could not be listed: ${failure}`;
    } else if (task) {
      this.jobs.updateTask(job, name, task);
    } else {
      this.jobs.endTask(job, name, failure);
      job.accounts.done++;
      if (failure !== undefined) job.accounts.failed++;
    }
    if (job.listing > 0 || job.accounts.done < job.accounts.found) this.jobs.save(job);
    else this.#finish(job);
  }

  #finish(job: Job): void {
    const { found, failed } = job.accounts;
    if (found > 0 && failed === found) job.error ??= 'Every account failed.';
    this.jobs.finish(job, job.error ? 'failed' : 'done');
    const summary = `${plural(job.records, 'record')} of ${plural(job.accounts.done, 'account')}, ${job.accounts.failed} failed`;
    this.#parts.log.add('backfill', `Backfill ${job.id} is ${job.status}: ${summary}.`, job.error ?? undefined);
  }

  #addAccounts(job: Job, dids: string[]): void {
    for (const did of dids) {
      if (this.jobs.addTask(job, did, newTask({ type: 'resolve', did }, job.collections))) job.accounts.found++;
    }
  }

  async #send(outing: Outing): Promise<void> {
    const { db, env, log } = this.#parts;
    const ticket = crypto.randomUUID();
    this.#outings.set(ticket, outing);
    try {
      await env.JETSTREAM_SLOW_QUEUE.send({ format: FORMAT, type: 'backfill', ticket });
      this.#sendFailures = 0;
    } catch (error) {
      if (db.signal.aborted) return;
      outing.untilMs = Date.now() + Math.min(MAX_SEND_RETRY_MS, 500 * 2 ** this.#sendFailures++);
      this.#timer.by(outing.untilMs);
      log.add('queue', `The queue refused a backfill step: ${messageOf(error)}`);
    }
  }
}
