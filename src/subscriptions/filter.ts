import type { StreamEvent } from '../events/event.ts';
import { compileKeywords } from './keywords.ts';
import { targetsOf, textsOf } from './record-strings.ts';
import type { Filter } from './schema.ts';
import { compileCondition } from './where.ts';

export interface CompiledFilter {
  takesCollection(collection: string): boolean;
  /** The part of the filter that needs neither the collection nor the record. */
  takesAuthor(did: string, operation: string): boolean;
  /** For an event whose collection, if it has one, is known to be taken. */
  takesRest(event: StreamEvent): boolean;
}

export function compileCollections(patterns: string[]): (collection: string) => boolean {
  const exact = new Set(patterns);
  const prefixes = patterns.filter((pattern) => pattern.endsWith('*')).map((pattern) => pattern.slice(0, -1));
  return (collection) => exact.has(collection) || prefixes.some((prefix) => collection.startsWith(prefix));
}

export function compileFilter(filter: Filter): CompiledFilter {
  const kinds = new Set(filter.kinds);
  const dids = filter.dids && new Set(filter.dids);
  const operations = filter.operations && new Set<string>(filter.operations);
  const recordTests = (filter.where ?? []).map(compileCondition);
  if (filter.references) {
    const references = new Set(filter.references);
    recordTests.push((record) => targetsOf(record).some((target) => references.has(target)));
  }
  if (filter.keywords) {
    const hasKeyword = compileKeywords(filter.keywords);
    recordTests.push((record) => textsOf(record).some(hasKeyword));
  }
  const takesAuthor = (did: string, operation: string) =>
    (!dids || dids.has(did)) && (!operations || operations.has(operation));
  return {
    takesCollection: compileCollections(kinds.has('commit') ? (filter.collections ?? []) : []),
    takesAuthor,
    takesRest(event) {
      if (event.kind !== 'commit') return kinds.has(event.kind) && (!dids || dids.has(event.did));
      if (!takesAuthor(event.did, event.operation)) return false;
      if (recordTests.length === 0) return true;
      return event.operation !== 'delete' && recordTests.every((test) => test(event.record));
    },
  };
}

export const matches = (filter: CompiledFilter, event: StreamEvent): boolean =>
  (event.kind !== 'commit' || filter.takesCollection(event.collection)) && filter.takesRest(event);
