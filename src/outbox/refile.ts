import { retryWaitMs } from './lane.ts';
import type { Result } from './messages.ts';
import { Gate, type Order } from './order.ts';
import type { Entry } from './pack.ts';
import { DUE_NOW, type Pack, type PackStore, type Part } from './pack-store.ts';

export interface Refiled {
  delivered: number;
  retried: number;
  dead: number;
}

interface Attempt {
  pack: Pack;
  probe: boolean;
  spendsAttempt: boolean;
  outdated?: boolean;
}

type Fate = 'delivered' | 'failed' | 'split' | 'untried';

/** A wait that the receiver asked for is not the event's fault, until it asks so often that it counts as down. */
function fateOf({ outcome }: Result, attempt: Attempt): Fate {
  if (outcome === 'delivered' || outcome === 'split') return outcome;
  if (attempt.outdated || !attempt.spendsAttempt) return 'untried';
  return outcome === 'failed' || attempt.probe ? 'failed' : 'untried';
}

/** All of a pack's entries, in order, as runs of one fate. */
function runsOf(entries: Entry[], tried: (Result & { fate: Fate })[]): { fate: Fate; entries: Entry[] }[] {
  let end = 0;
  const runs = tried.flatMap(({ start, count, fate, error }) => {
    const untried = { fate: 'untried' as const, entries: entries.slice(end, start) };
    end = start + count;
    const marked = entries.slice(start, end).map((entry) => ({ ...entry, error: error ?? entry.error }));
    return [untried, { fate, entries: marked }];
  });
  return [...runs, { fate: 'untried' as const, entries: entries.slice(end) }].filter((run) => run.entries.length > 0);
}

/** Replaces a settled pack by what is left of it: untried events, retries and dead letters. */
export function refile(
  packs: PackStore,
  attempt: Attempt,
  results: Result[],
  { schedule, batched, order, nowMs }: { schedule: number[]; batched: boolean; order: Order; nowMs: number },
): Refiled {
  const { pack } = attempt;
  const judged = results.map((result) => ({ ...result, fate: fateOf(result, attempt) }));
  const tried = judged.filter(({ fate }) => fate !== 'untried').sort((a, b) => a.start - b.start);
  const total = (fate: Fate) => tried.reduce((sum, run) => sum + (run.fate === fate ? run.count : 0), 0);
  const [delivered, failed] = [total('delivered'), total('failed')];
  if (tried.length === 0) return { delivered, retried: 0, dead: 0 };

  const attempts = pack.attempts + 1;
  const waitMs = retryWaitMs(schedule, attempts, Math.random());
  const afterFailure = waitMs === undefined ? { shelf: 'dead' as const, dueMs: nowMs } : { dueMs: nowMs + waitMs };
  const changes = { failed: { attempts, ...afterFailure }, split: { dueMs: DUE_NOW }, untried: {} };
  const parts: (Part & { fate: Fate })[] = [];
  const backInLine: Entry[] = [];
  const gate = new Gate(order);
  for (const { fate, entries } of delivered === pack.count ? [] : runsOf(packs.entries(pack), tried)) {
    if (fate === 'delivered') continue;
    const kept: Entry[] = [];
    for (const entry of entries) {
      // Retries go in no order, so one that must follow another waits in the line instead.
      const follows = fate !== 'failed' && gate.blocker(entry.key) !== undefined;
      if (follows || (fate === 'untried' && pack.dueMs === 0)) {
        backInLine.push(entry);
        gate.hold([entry]);
      } else kept.push(entry);
    }
    if (fate !== 'failed' || waitMs !== undefined) gate.hold(kept);
    // A batch keeps a pack to itself, so that its retry has the same events and the same webhook-id.
    const isApart = fate === 'split' || (fate === 'failed' && batched);
    const shared = isApart ? undefined : parts.find((part) => part.fate === fate);
    if (shared) shared.entries.push(...kept);
    else parts.push({ fate, entries: kept, placement: { ...pack, position: packs.front(), ...changes[fate] } });
  }
  const wasRetry = pack.dueMs > 0;
  const placement = { ...pack, dueMs: 0, attempts: wasRetry ? 0 : pack.attempts };
  packs.replace(pack, [...parts, { placement, entries: backInLine }]);
  return waitMs === undefined ? { delivered, retried: 0, dead: failed } : { delivered, retried: failed, dead: 0 };
}
