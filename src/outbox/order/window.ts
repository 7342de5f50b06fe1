import type { Pack } from '../packs/pack-store.ts';
import { accountKeyOf, type Order } from './order.ts';

/** Events that are ready wait in one of these. `retry` is for a third attempt or later. */
export const QUEUES = ['retry', 'live', 'history'] as const;
export type Queue = (typeof QUEUES)[number];

/** One event of a stored pack, without its body. */
export class Item {
  readonly pack: Pack;
  readonly index: number;
  readonly key: string;
  readonly bytes: number;
  readonly isHistory: boolean;
  queue: Queue;
  /** Items that share this go in one request: a batch that is retried, or half of one that was refused. */
  batch: { size: number } | undefined;
  /** It has never failed in a request of its own, so nothing is known against it. */
  isUntried = true;
  /** How often its consumer vanished, and how often the receiver answered it by asking for a wait. */
  lostConsumers = 0;
  deferrals = 0;
  /** The rest is the window's. */
  turn = 0;
  place = 0;
  isTaken = false;
  blockers = 0;
  followers: Item[] | undefined;
  previous: Item | undefined;

  constructor(pack: Pack, index: number, key: string, bytes: number, isHistory: boolean) {
    this.pack = pack;
    this.index = index;
    this.key = key;
    this.bytes = bytes;
    this.isHistory = isHistory;
    this.queue = pack.attempts > 1 ? 'retry' : isHistory ? 'history' : 'live';
  }

  get account(): string {
    return accountKeyOf(this.key);
  }
}

/**
 * Answers "what can go now?" for the front of a subscription's backlog, which is in memory. Each item counts the
 * unfinished ones that it must follow, and is ready when none is left. So nothing is ever searched.
 *
 * With A1, B1, A2 added in record order, A1 and B1 are ready. `finish(A1)` makes A2 ready. If A1 fails instead,
 * `evict([A1])` takes out A1 and A2, for the caller to store, and B1 goes on.
 */
export class Window {
  readonly ready: Record<Queue, Set<Item>> = { retry: new Set(), live: new Set(), history: new Set() };
  /** How many items have been added, ever. */
  turns = 0;
  size = 0;
  readonly #order: Order;
  /** The latest item of each record, account or stream, as the order has it. */
  readonly #last = new Map<string, Item>();
  /** Made when first asked for: a stream of commits in record order never needs it. */
  #accounts: Map<string, number> | undefined;

  #lastPlace = 0;
  #isOutOfTurn = false;
  #settledSinceSort = 0;

  constructor(order: Order) {
    this.#order = order;
  }

  /** In stream order: whether any live event is here. */
  get hasLive(): boolean {
    return this.#last.has('live');
  }

  /** How many items an account has here. */
  countOf(account: string): number {
    if (!this.#accounts) {
      this.#accounts = new Map();
      for (const last of this.#last.values())
        for (let item: Item | undefined = last; item && item.blockers >= 0; item = item.previous) this.#tally(item, 1);
    }
    return this.#accounts.get(account) ?? 0;
  }

  /** All that it must follow has to be here already. */
  add(item: Item): void {
    const chain = this.#chainOf(item);
    item.turn = ++this.turns;
    // Side lines that began together take turns, whichever was read first. A retry goes to the back.
    item.place = item.pack.dueMs > 0 ? this.#lastPlace : item.pack.position + item.index;
    this.#lastPlace = Math.max(this.#lastPlace, item.place);
    item.previous = this.#last.get(chain);
    this.#follow(item, item.previous);
    if (this.#order === true && item.isHistory) this.#follow(item, this.#last.get('live'));
    else if (this.#order === false && (this.#accounts || item.key.endsWith('/')) && this.countOf(item.account) > 0) {
      if (item.key !== item.account) this.#follow(item, this.#last.get(item.account));
      else for (const last of this.#last.values()) if (last.account === item.account) this.#follow(item, last);
    }
    this.#last.set(chain, item);
    this.#count(item, 1);
    if (item.blockers === 0) this.ready[item.queue].add(item);
    // A live edit does not wait for all the history that is ahead of its record's copy.
    else if (item.queue === 'live' && item.previous?.queue === 'history' && !item.previous.isTaken) {
      item.previous.queue = 'live';
      if (this.ready.history.delete(item.previous)) this.ready.live.add(item.previous);
    }
  }

  /**
   * Takes ready items for as long as `accepts` does, each with up to `depth` of the items that follow nothing else.
   * None comes before one that it follows.
   */
  take(
    queue: Queue,
    depth: number,
    accepts: (item: Item) => boolean,
    from: Iterable<Item> = this.#inTurn(queue),
  ): Item[] {
    const taken: Item[] = [];
    const freed = new Map<Item, number>();
    for (const first of from) {
      const chain = [first];
      for (let at = 0, item = chain[0]; item && at < depth; item = chain[++at]) {
        if (!accepts(item)) return taken;
        this.ready[item.queue].delete(item);
        item.isTaken = true;
        taken.push(item);
        for (const follower of item.followers ?? []) {
          const count = (freed.get(follower) ?? 0) + 1;
          freed.set(follower, count);
          if (count === follower.blockers && follower.queue === queue) chain.push(follower);
        }
      }
    }
    return taken;
  }

  /** For an item that was taken, and is to go again. */
  putBack(item: Item): void {
    item.isTaken = false;
    this.#settledSinceSort++;
    this.#isOutOfTurn ||= item.queue === 'live';
    if (item.blockers === 0) this.ready[item.queue].add(item);
  }

  /** For an item that is delivered, dead or dropped. */
  finish(item: Item): void {
    this.#forget(item);
    const chain = this.#chainOf(item);
    if (this.#last.get(chain) === item) this.#last.delete(chain);
    this.#settledSinceSort++;
    for (const follower of item.followers ?? []) {
      if (--follower.blockers !== 0 || follower.isTaken) continue;
      this.ready[follower.queue].add(follower);
      this.#isOutOfTurn ||= follower.queue === 'live';
    }
    item.previous = undefined;
  }

  /** Takes out these items and all that follow them, and gives them in order. */
  evict(items: Item[]): Item[] {
    const all = new Set(items);
    for (const item of all) for (const follower of item.followers ?? []) if (follower.blockers >= 0) all.add(follower);
    const ordered = [...all].sort((a, b) => a.turn - b.turn);
    for (const item of ordered.toReversed()) {
      this.#forget(item);
      if (item.previous && item.previous.blockers >= 0) this.#last.set(this.#chainOf(item), item.previous);
      else this.#last.delete(this.#chainOf(item));
    }
    return ordered;
  }

  /** A live event that had to wait, or was put back, is ready after later ones, and gets its place back. Sorting seldom keeps that cheap. */
  #inTurn(queue: Queue): Set<Item> {
    if (queue === 'live' && this.#isOutOfTurn && this.#settledSinceSort * 16 >= this.ready.live.size) {
      this.ready.live = new Set([...this.ready.live].sort((a, b) => a.place - b.place || a.turn - b.turn));
      [this.#isOutOfTurn, this.#settledSinceSort] = [false, 0];
    }
    return this.ready[queue];
  }

  #chainOf({ key, isHistory }: Item): string {
    return this.#order === false ? key : this.#order === 'account' ? accountKeyOf(key) : isHistory ? 'history' : 'live';
  }

  #follow(item: Item, earlier: Item | undefined): void {
    if (!earlier) return;
    earlier.followers ??= [];
    earlier.followers.push(item);
    item.blockers++;
  }

  /** An item that has left counts its blockers below zero, so that it is never ready again. */
  #forget(item: Item): void {
    item.blockers = -1;
    this.ready[item.queue].delete(item);
    this.#count(item, -1);
  }

  #count(item: Item, more: number): void {
    this.size += more;
    if (this.size === 0) this.#accounts = undefined;
    this.#tally(item, more);
  }

  #tally(item: Item, more: number): void {
    if (!this.#accounts) return;
    const count = (this.#accounts.get(item.account) ?? 0) + more;
    if (count > 0) this.#accounts.set(item.account, count);
    else this.#accounts.delete(item.account);
  }
}
