import type { Claim, Report } from '../outbox/messages.ts';
import { cutIntoRuns, decodePack, type Entry } from '../outbox/pack.ts';
import { batchSizeOf } from '../subscriptions/schema.ts';
import type { Batch, SendContext } from './destinations/destination.ts';
import { send } from './destinations/index.ts';
import type { Answer } from './post.ts';

const MAX_BATCH_BYTES = 999_900;
/** A request that takes longer marks its receiver for the slow queue. */
const SLOW_MS = 3000;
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

/** Makes a pack's requests. It never sleeps, and starts none after one timeout: the rest goes back untried. */
export async function sendPack(claim: Claim, context: SendContext, connections: () => number): Promise<Report> {
  const { destination, ordered, transform, maxRequests, maxFailures } = claim;
  const batchSize = batchSizeOf(claim);
  let next = 0;
  const waiting = cutIntoRuns(decodePack(claim.data), batchSize, MAX_BATCH_BYTES).map((entries): Request => {
    next += entries.length;
    return { start: next - entries.length, entries };
  });
  const report: Report = { results: [], requests: 0, failuresInARow: 0 };
  const sendContext = { ...context, transform };
  const deadlineMs = Date.now() + context.timeoutMs;
  let open = 0;
  let stopped = false;

  const record = (request: Request, answer: Answer) => {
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
    if (outcome === 'delivered') report.failuresInARow = 0;
    else if (!(halve && answer.reply?.status === 413)) report.failuresInARow++;
    if (error) report.lastError = error;
    if (halve) {
      const half = Math.ceil(entries.length / 2);
      waiting.unshift(
        { start, entries: entries.slice(0, half), halvedFor: error },
        { start: start + half, entries: entries.slice(half), halvedFor: error },
      );
    } else {
      // A receiver that is gone keeps its events, so that answer is no attempt at all.
      if (!answer.pause) report.results.push({ start, count: entries.length, outcome, error });
      if (ordered && outcome !== 'delivered') stopped = true;
    }
  };

  // Open requests count as failures to come, so that a receiver which is down gets no more than its allowance.
  const mayStart = () =>
    !stopped && report.requests < maxRequests && report.failuresInARow + open < maxFailures && Date.now() < deadlineMs;

  const width = ordered || destination.type !== 'webhook' ? () => 1 : connections;
  const finished = Promise.withResolvers<void>();
  const make = async (request: Request) => {
    const startedMs = Date.now();
    report.requests++;
    open++;
    const answer = await send(destination, request.entries as Batch, sendContext);
    open--;
    if (Date.now() - startedMs >= Math.min(SLOW_MS, context.timeoutMs * 0.9)) report.slow = true;
    record(request, answer);
    fill();
  };
  const fill = () => {
    while (open < width() && waiting.length > 0 && mayStart()) make(waiting.shift() as Request).catch(finished.reject);
    if (open === 0) finished.resolve();
  };
  fill();
  await finished.promise;

  for (const { start, entries, halvedFor } of waiting) {
    if (halvedFor) report.results.push({ start, count: entries.length, outcome: 'split', error: halvedFor });
  }
  return report;
}
