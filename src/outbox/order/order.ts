import type { StreamEvent } from '../../events/event.ts';

/**
 * The rule of order: an event waits for every earlier event that is neither delivered nor dead, and is about the same
 * record. An identity, account or sync event is about all of its account's records.
 *
 *   The stream brings: create A, create B, delete A. The receiver refuses create A.
 *   Create B goes at once, since it is about another record. Delete A waits.
 *   Create A is retried until it is delivered or dead. Only then does delete A go.
 *
 * In account order, create B would wait too if the same account wrote it. In stream order it would wait in any case.
 */

/** `false`: each record's events in order. `account`: each account's. `true`: all. */
export type Order = boolean | 'account';

/** Strangers choose the parts. Two keys that meet when cut only make an event wait that need not. */
const MAX_PART_LENGTH = 600;

/** `did/collection/rkey` for a record, and `did/` for a whole account. */
export function orderKey({ did, collection, rkey }: StreamEvent): string {
  const path = collection ? `${collection}/${rkey}` : '';
  // Joined, since a template's pieces stay apart, and `JSON.stringify` is far slower on such a string.
  return [did.slice(0, MAX_PART_LENGTH), path.slice(0, MAX_PART_LENGTH)].join('/');
}

/** The key of the whole account. */
export const accountKeyOf = (key: string): string => key.slice(0, key.indexOf('/') + 1);

export const uriOf = (key: string): string => `at://${key.replace(/\/$/, '')}`;
