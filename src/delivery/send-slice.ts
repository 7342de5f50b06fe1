import { CONNECTIONS } from '../outbox/pacing/throttle.ts';
import type { Entry } from '../outbox/packs/pack.ts';
import type { Report, Result, Slice } from '../outbox/slices/messages.ts';
import type { Batch, SendContext } from './destinations/destination.ts';
import { send } from './destinations/index.ts';
import { Watchdog } from './watchdog.ts';

/** A slice is planned to take less. What a receiver that has slowed leaves goes back, and the consumer is free. */
const LAST_START_MS = 3000;
/** Connections that have had nothing to do for this long are given back, so that a slow answer holds only its own. */
const IDLE_MS = 200;

export type Tell = (early: Report) => void;

/**
 * Makes a slice's requests, each once those that it must follow are delivered. It never sleeps. It starts none after a
 * few seconds, a round of failures, a wish for a wait or an early report: the object decides what becomes of the rest.
 */
export async function sendSlice(slice: Slice, entries: Entry[], context: SendContext, tell: Tell): Promise<Report> {
  const { id, destination, transform, include, subscription, places, finished, width } = slice;
  let end = 0;
  const waiting = slice.requests.map(({ count, after }, index) => {
    end += count;
    return { index, start: end - count, count, after };
  });
  const results: Result[] = [];
  const delivered = new Set<number>();
  const deadlineMs = Date.now() + Math.min(context.timeoutMs, LAST_START_MS);
  /** One for each connection, while it is idle. */
  const watchdogs: Watchdog[] = [];
  const done = Promise.withResolvers<void>();
  const open = new Set<number>();
  let [failuresInARow, isStopped, isSpent] = [0, false, false];
  let idle: ReturnType<typeof setTimeout> | undefined;
  const report = () => ({ id, subscription, places, finished, results, isSpent });
  const tellEarly = () => {
    isStopped = true;
    tell({ ...report(), open: [...open] });
  };

  const make = async ({ index, start, count }: (typeof waiting)[number]) => {
    const [startedMs, watchdog] = [Date.now(), watchdogs.pop() ?? new Watchdog()];
    open.add(start);
    const batch = entries.slice(start, start + count) as Batch;
    const answer = await send(destination, batch, { ...context, transform, include, subscription, watchdog });
    open.delete(start);
    watchdogs.push(watchdog);
    const { outcome, error, said, waitMs, pause, isAborted, isRefused, outage } = answer;
    if (outcome === 'untried') isSpent = true;
    else {
      const result = { start, count, outcome, status: answer.reply?.status, ms: Date.now() - startedMs };
      results.push(
        (error ?? said ?? waitMs) ? { ...result, error, said, waitMs, pause, isAborted, isRefused, outage } : result,
      );
    }
    if (outcome === 'delivered') delivered.add(index);
    failuresInARow = outcome === 'delivered' ? 0 : failuresInARow + 1;
    isStopped ||= isSpent || Boolean(waitMs || pause || outage);
    fill();
    if (idle !== undefined) clearTimeout(idle);
    if (open.size > 0 && open.size < width) idle = setTimeout(tellEarly, IDLE_MS);
  };
  const fill = () => {
    // Open requests count as failures to come, so that a receiver which is down gets one round.
    while (open.size < width && failuresInARow + open.size < CONNECTIONS && !isStopped && Date.now() < deadlineMs) {
      const at = waiting.findIndex(({ after }) => after.every((index) => delivered.has(index)));
      const [request] = at < 0 ? [] : waiting.splice(at, 1);
      if (!request) break;
      make(request).catch(done.reject);
    }
    if (open.size === 0) done.resolve();
  };
  fill();
  await done.promise;
  for (const watchdog of watchdogs) watchdog.close();
  return report();
}
