import type { StreamEvent } from '../event.ts';

/**
 * The rule of order, which the object and the consumer both ask: an event waits for every earlier event that is
 * neither delivered nor dead, and is about the same record. An identity, account or sync event is about all of its
 * account's records.
 */

/** `false`: each record's events in order. `account`: each account's. `true`: all. */
export type Order = boolean | 'account';

/** Strangers choose the parts. Two keys that meet when cut only make an event wait that need not. */
const MAX_PART_LENGTH = 600;
const ANY_EVENT = '/*';

/** `did/collection/rkey` for a record, and `did/` for a whole account. */
export function orderKey({ kind, did, collection, rkey }: StreamEvent): string {
  const path = kind === 'commit' ? `${collection}/${rkey}` : '';
  return `${did.slice(0, MAX_PART_LENGTH)}/${path.slice(0, MAX_PART_LENGTH)}`;
}

export const accountOf = (key: string): string => key.slice(0, key.indexOf('/'));

export const isWholeAccount = (key: string): boolean => key.indexOf('/') === key.length - 1;

/** What unfinished events hold. An event holds two marks: its key, and its account. */
export class Gate {
  readonly #order: Order;
  readonly #heldElsewhere: (mark: string) => boolean;
  readonly #marks = new Set<string>();

  constructor(order: Order, heldElsewhere: (mark: string) => boolean = () => false) {
    this.#order = order;
    this.#heldElsewhere = heldElsewhere;
  }

  hold(events: { key: string }[]): this {
    for (const { key } of events) this.#marks.add(key).add(accountOf(key));
    return this;
  }

  isHeld(mark: string): boolean {
    return this.#marks.has(mark) || this.#heldElsewhere(mark);
  }

  /** The mark that a later event with this key must wait for, if there is one. */
  blocker(key: string): string | undefined {
    if (this.#order === true) return this.#marks.size > 0 ? ANY_EVENT : undefined;
    const account = accountOf(key);
    if (!this.isHeld(account)) return undefined;
    if (this.#order === 'account' || isWholeAccount(key)) return account;
    return [`${account}/`, key].find((mark) => this.isHeld(mark));
  }
}

/** The index of the first waiting request that follows neither an unfinished one nor one before it; or -1. */
export function firstFree(order: Order, unfinished: Iterable<Keyed>, waiting: Keyed[]): number {
  const gate = new Gate(order);
  for (const { entries } of unfinished) gate.hold(entries);
  return waiting.findIndex(({ entries }) => {
    if (entries.every(({ key }) => gate.blocker(key) === undefined)) return true;
    gate.hold(entries);
    return false;
  });
}

interface Keyed {
  entries: { key: string }[];
}
