import type { Flight } from './flights.ts';
import { retryWaitMs } from './lane.ts';
import type { Result } from './messages.ts';
import type { Entry } from './pack.ts';
import { DUE_NOW, type PackStore } from './pack-store.ts';

export interface Refiled {
  delivered: number;
  retried: number;
  dead: number;
}

type Fate = 'delivered' | 'failed' | 'split' | 'untried';

/** A wait that the receiver asked for is not the event's fault, until it asks so often that it counts as down. */
function fateOf({ outcome }: Result, flight: Flight): Fate {
  if (outcome === 'delivered' || outcome === 'split') return outcome;
  if (flight.outdated || !flight.spendsAttempt) return 'untried';
  return outcome === 'failed' || flight.probe ? 'failed' : 'untried';
}

/** Replaces a settled pack by what is left of it: untried events, retries and dead letters. */
export function refile(
  packs: PackStore,
  flight: Flight,
  results: Result[],
  { schedule, batched, nowMs }: { schedule: number[]; batched: boolean; nowMs: number },
): Refiled {
  const { pack } = flight;
  const runs = results.map((result) => ({ ...result, fate: fateOf(result, flight) }));
  const tried = runs.filter(({ fate }) => fate !== 'untried').sort((a, b) => a.start - b.start);
  const total = (fate: Fate) => tried.reduce((sum, run) => sum + (run.fate === fate ? run.count : 0), 0);
  const [delivered, failed] = [total('delivered'), total('failed')];
  if (tried.length === 0) return { delivered, retried: 0, dead: 0 };
  const entries: (Entry | undefined)[] = delivered === pack.count ? [] : packs.entries(pack);
  packs.remove(pack);

  const attempts = pack.attempts + 1;
  const waitMs = retryWaitMs(schedule, attempts, Math.random());
  const next = waitMs === undefined ? { shelf: 'dead' as const, dueMs: nowMs } : { dueMs: nowMs + waitMs };
  const groups: { start: number; fate: Fate; entries: Entry[] }[] = [];
  for (const { start, count, fate, error } of tried) {
    const taken = entries.slice(start, start + count).filter((entry) => entry !== undefined);
    entries.fill(undefined, start, start + count);
    if (fate === 'delivered') continue;
    const marked = taken.map((entry) => ({ ...entry, error: error ?? entry.error }));
    // A batch keeps a pack to itself, so that its retry has the same events and the same webhook-id.
    const shared = batched ? undefined : groups.find((group) => group.fate === fate);
    if (shared) shared.entries.push(...marked);
    else groups.push({ start, fate, entries: marked });
  }
  for (const group of groups) {
    const change = group.fate === 'failed' ? { attempts, ...next } : { dueMs: DUE_NOW };
    packs.insert({ ...pack, position: pack.position + group.start, ...change }, group.entries);
  }
  const firstUntried = entries.findIndex((entry) => entry !== undefined);
  if (firstUntried >= 0) {
    const untried = entries.filter((entry) => entry !== undefined);
    packs.insert({ ...pack, position: pack.position + firstUntried }, untried);
  }
  return waitMs === undefined ? { delivered, retried: 0, dead: failed } : { delivered, retried: failed, dead: 0 };
}
