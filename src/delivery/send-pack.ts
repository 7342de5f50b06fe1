import type { Claim, Report } from '../outbox/messages.ts';
import { firstFree } from '../outbox/order.ts';
import { cutIntoRuns, decodePack, type Entry } from '../outbox/pack.ts';
import { batchSizeOf, concurrencyOf } from '../subscriptions/traits.ts';
import type { Batch, SendContext } from './destinations/destination.ts';
import { send } from './destinations/index.ts';
import type { Answer } from './post.ts';
import { Watchdog } from './watchdog.ts';

const MAX_BATCH_BYTES = 999_900;
/** A request that takes longer marks its receiver for the slow queue. */
const SLOW_MS = 3000;
/** A flight is planned to take less. What a receiver that has slowed leaves goes back, and the consumer is free. */
const LAST_START_MS = 6000;
/** The share of requests with a 5xx or no answer above which the cause is the receiver, not a few events. */
const STRAINED_SHARE = 0.2;
const SAMPLED_TIMES = 20;
/** Statuses that blame the content, and so most likely one event of a batch. */
const REFUSALS = new Set([400, 422]);

interface Request {
  start: number;
  entries: Entry[];
  /** The error of the batch that this is half of. */
  halvedFor?: string;
}

function shouldHalve({ outcome, reply }: Answer, bisect: Claim['bisect']): boolean {
  if (outcome !== 'failed') return false;
  const status = reply?.status ?? 0;
  return status === 413 || bisect === 'any' || (bisect === 'refused' && REFUSALS.has(status));
}

function sampleOf(times: number[]): number[] {
  const step = Math.ceil(times.length / SAMPLED_TIMES);
  return times.filter((_, index) => index % step === 0);
}

/**
 * Makes a pack's requests, each once those that it must follow are delivered. It never sleeps, and starts none after
 * a few seconds or one timeout: the rest goes back untried.
 */
export async function sendPack(claim: Claim, context: SendContext, connections: () => number): Promise<Report> {
  const { destination, ordered, transform, include, subscription, maxRequests, maxFailures, isAnyOrder } = claim;
  const batchSize = batchSizeOf(claim);
  let next = 0;
  const waiting = cutIntoRuns(decodePack(claim.data), batchSize, MAX_BATCH_BYTES).map((entries): Request => {
    next += entries.length;
    return { start: next - entries.length, entries };
  });
  const report: Report = { turn: claim.turn, results: [], requests: 0, failuresInARow: 0 };
  const sendContext = { ...context, transform, include, subscription };
  /** One for each connection, while it is idle. */
  const watchdogs: Watchdog[] = [];
  const deadlineMs = Date.now() + Math.min(context.timeoutMs, LAST_START_MS);
  /** Requests that are open or have failed. */
  const unfinished = new Set<Request>();
  const times: number[] = [];
  let [open, errors] = [0, 0];
  let stopped = false;

  const record = (request: Request, answer: Answer, ms: number) => {
    const { start, entries } = request;
    const { outcome, error } = answer;
    if (answer.waitMs) report.waitMs = Math.max(report.waitMs ?? 0, answer.waitMs);
    if (answer.pause) report.pause = true;
    if (answer.waitMs || answer.pause || outcome === 'untried') stopped = true;
    if (outcome === 'untried') {
      report.requests--;
      waiting.unshift(request);
      return;
    }
    const halve = entries.length > 1 && shouldHalve(answer, claim.bisect);
    if (halve || outcome === 'delivered') unfinished.delete(request);
    if (answer.waitMs || answer.reply?.status === 429) report.strain = 'refused';
    if (outcome === 'failed' && (answer.reply?.status ?? 500) >= 500) errors++;
    if (outcome === 'delivered') report.failuresInARow = 0;
    else if (!(halve && answer.reply?.status === 413)) report.failuresInARow++;
    if (error) report.lastError = error;
    const result = {
      start,
      count: entries.length,
      outcome,
      error,
      status: answer.reply?.status,
      ms,
      said: answer.said,
    };
    // A receiver that is gone keeps its events, so that answer spends no attempt.
    if (halve || answer.pause) report.unspent = [...(report.unspent ?? []), result];
    else report.results.push(result);
    if (halve) {
      const half = Math.ceil(entries.length / 2);
      waiting.unshift(
        { start, entries: entries.slice(0, half), halvedFor: error },
        { start: start + half, entries: entries.slice(half), halvedFor: error },
      );
    }
  };

  // Open requests count as failures to come, so that a receiver which is down gets no more than its allowance.
  const mayStart = () =>
    !stopped && report.requests < maxRequests && report.failuresInARow + open < maxFailures && Date.now() < deadlineMs;

  // During a deploy, an object that runs the release before gives no width and no concurrency.
  const width = () => Math.min(connections(), claim.width ?? concurrencyOf(claim) ?? connections());
  const finished = Promise.withResolvers<void>();
  const make = async (request: Request) => {
    const startedMs = Date.now();
    report.requests++;
    open++;
    unfinished.add(request);
    const watchdog = watchdogs.pop() ?? new Watchdog();
    const answer = await send(destination, request.entries as Batch, { ...sendContext, watchdog });
    watchdogs.push(watchdog);
    open--;
    const tookMs = Date.now() - startedMs;
    if (answer.outcome !== 'untried') times.push(tookMs);
    if (tookMs >= Math.min(SLOW_MS, context.timeoutMs * 0.9)) report.slow = true;
    record(request, answer, tookMs);
    fill();
  };
  const fill = () => {
    while (open < width() && waiting.length > 0 && mayStart()) {
      const index = isAnyOrder ? 0 : firstFree(ordered, unfinished, waiting);
      if (index < 0) break;
      make(waiting.splice(index, 1)[0] as Request).catch(finished.reject);
    }
    if (open === 0) finished.resolve();
  };
  fill();
  await finished.promise;
  for (const watchdog of watchdogs) watchdog.close();

  for (const { start, entries, halvedFor } of waiting) {
    if (halvedFor) report.results.push({ start, count: entries.length, outcome: 'split', error: halvedFor });
  }
  if (stopped && report.requests === 0) report.starved = true;
  if (errors > report.requests * STRAINED_SHARE) report.strain ??= 'failing';
  return { ...report, responseMs: sampleOf(times) };
}
