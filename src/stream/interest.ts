import { KINDS, type Kind } from '../events/event.ts';
import { type Filter, MAX_DIDS } from '../subscriptions/schema.ts';

const MAX_COLLECTIONS = 100;

/** What to ask the upstream for: at least everything that any subscription takes. Null means all. */
export interface Interest {
  kinds: Kind[];
  collections: string[] | null;
  dids: string[] | null;
}

/** `a.b.c` gives `a.b.*` and `a.*`. */
function widerPatterns(pattern: string): string[] {
  const labels = pattern.replace(/\.\*$/, '').split('.');
  return labels.slice(1).map((_, index) => `${labels.slice(0, labels.length - 1 - index).join('.')}.*`);
}

function withoutCovered(patterns: Iterable<string>): string[] {
  const all = new Set(patterns);
  return [...all].filter((pattern) => !widerPatterns(pattern).some((wider) => all.has(wider)));
}

/** Folds collections into prefixes, the longest prefix and then the largest group first, until they fit. */
function fitCollections(wanted: string[]): string[] | null {
  if (wanted.includes('*')) return null;
  const patterns = new Set(withoutCovered(wanted));
  const members = new Map<string, Set<string>>();
  const enrol = (pattern: string) => {
    for (const wider of widerPatterns(pattern)) members.set(wider, (members.get(wider) ?? new Set()).add(pattern));
  };
  for (const pattern of patterns) enrol(pattern);
  const prefixes = Array.from(members, ([prefix, { size }]) => ({ prefix, size, depth: prefix.split('.').length }));
  for (const { prefix } of prefixes.sort((a, b) => b.depth - a.depth || b.size - a.size)) {
    if (patterns.size <= MAX_COLLECTIONS) break;
    const group = [...(members.get(prefix) ?? [])].filter((pattern) => patterns.has(pattern));
    if (group.length < 2) continue;
    for (const pattern of group) patterns.delete(pattern);
    patterns.add(prefix);
    enrol(prefix);
  }
  return patterns.size <= MAX_COLLECTIONS ? [...patterns].sort() : null;
}

export const EVERYTHING: Interest = { kinds: ['commit'], collections: null, dids: null };

export const isNarrow = ({ collections, dids }: Interest): boolean => collections !== null || dids !== null;

/** Widens an interest just enough to take a commit of this account in this collection. */
export const including = ({ kinds, collections, dids }: Interest, did: string, collection: string): Interest => ({
  kinds: [...new Set([...kinds, 'commit' as const])],
  collections: collections && fitCollections([...collections, collection]),
  dids: dids && [...new Set([...dids, did])],
});

export function interestOf(filters: Filter[]): Interest {
  const dids = new Set(filters.flatMap((filter) => filter.dids ?? []));
  const forCommits = filters.filter((filter) => filter.kinds.includes('commit'));
  return {
    kinds: KINDS.filter((kind) => filters.some((filter) => filter.kinds.includes(kind))),
    collections: fitCollections(forCommits.flatMap((filter) => filter.collections ?? [])),
    dids: filters.every((filter) => filter.dids) && dids.size <= MAX_DIDS ? [...dids].sort() : null,
  };
}
