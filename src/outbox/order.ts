import type { StreamEvent } from '../events/event.ts';

/**
 * The rule of order, which the object and the consumer both ask: an event waits for every earlier event that is
 * neither delivered nor dead, and is about the same record. An identity, account or sync event is about all of its
 * account's records.
 */

/** `false`: each record's events in order. `account`: each account's. `true`: all. */
export type Order = boolean | 'account';

export type Keyed = { key: string };
type Request = { entries: Keyed[] };

/** Strangers choose the parts. Two keys that meet when cut only make an event wait that need not. */
const MAX_PART_LENGTH = 600;
const ANY_EVENT = '/*';

/** `did/collection/rkey` for a record, and `did/` for a whole account. */
export function orderKey({ did, collection, rkey }: StreamEvent): string {
  const path = collection ? `${collection}/${rkey}` : '';
  return `${did.slice(0, MAX_PART_LENGTH)}/${path.slice(0, MAX_PART_LENGTH)}`;
}

export const accountOf = (key: string): string => key.slice(0, key.indexOf('/'));

export const uriOf = (key: string): string => `at://${key.replace(/\/$/, '')}`;

export const isWholeAccount = (key: string): boolean => key.endsWith('/');

/** Events that are unfinished. Each holds two marks: its key, and its account. */
export interface Holder {
  isHeld(mark: string): boolean;
  /** False if none is about a whole account, which spares asking. */
  readonly holdsWholeAccounts: boolean;
}

/** What later events must wait for: the events that it is given, and those of the other holders. */
export class Gate implements Holder {
  holdsWholeAccounts: boolean;
  readonly #order: Order;
  readonly #others: Holder[];
  readonly #keys = new Set<string>();
  /** Made when first asked for: a stream of commits in record order never does. */
  #accounts: Set<string> | undefined;

  constructor(order: Order, others: Holder[] = []) {
    this.#order = order;
    this.#others = others;
    this.holdsWholeAccounts = others.some((other) => other.holdsWholeAccounts);
  }

  hold(events: Keyed[]): this {
    for (const { key } of events) {
      this.#keys.add(key);
      this.#accounts?.add(accountOf(key));
      this.holdsWholeAccounts ||= isWholeAccount(key);
    }
    return this;
  }

  /** Whether it holds this many events, none of which must follow another. That is so for most packs. */
  holdsIndependent(order: Order, count: number): boolean {
    return count < 2 || (order === false && !this.holdsWholeAccounts && this.#keys.size === count);
  }

  isHeld(mark: string): boolean {
    for (const other of this.#others) if (other.isHeld(mark)) return true;
    if (mark.includes('/')) return this.#keys.has(mark);
    this.#accounts ??= new Set(Array.from(this.#keys, accountOf));
    return this.#accounts.has(mark);
  }

  /** The mark that a later event with this key must wait for, if there is one. */
  blocker(key: string): string | undefined {
    if (this.#order === true) return this.#keys.size > 0 ? ANY_EVENT : undefined;
    if (this.#order === 'account' || isWholeAccount(key)) return this.#held(accountOf(key));
    return (this.holdsWholeAccounts ? this.#held(`${accountOf(key)}/`) : undefined) ?? this.#held(key);
  }

  #held(mark: string): string | undefined {
    return this.isHeld(mark) ? mark : undefined;
  }
}

/** The index of the first waiting request that follows neither an unfinished one nor one before it; or -1. */
export function firstFree(order: Order, unfinished: Iterable<Request>, waiting: Request[]): number {
  const gate = new Gate(order);
  for (const { entries } of unfinished) gate.hold(entries);
  return waiting.findIndex(({ entries }) => {
    if (entries.every(({ key }) => gate.blocker(key) === undefined)) return true;
    gate.hold(entries);
    return false;
  });
}
