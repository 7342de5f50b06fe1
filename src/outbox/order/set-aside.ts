import type { Database } from '../../storage/database.ts';
import { cutIntoRuns, type Entry, MAX_PACK_BYTES, MAX_PACK_EVENTS } from '../packs/pack.ts';
import { ASIDE, IN_LINE, type Pack, type PackStore, type Placement } from '../packs/pack-store.ts';
import { accountKeyOf, type Order } from './order.ts';
import type { Item } from './window.ts';

/** From a key to the end of its account's, which all begin with `did/`. `0` is the character after the slash. */
const OF_ACCOUNT = (column: string, key: string) => `${column} BETWEEN ${key} AND rtrim(${key}, '/') || '0'`;
const anyAside = (isHeld: string, isMarked: string) =>
  `(EXISTS (SELECT 1 FROM holds WHERE subscription = ?1 AND ${isHeld})
    OR EXISTS (SELECT 1 FROM packs WHERE subscription = ?1 AND mark IS NOT NULL AND ${isMarked}))`;

/** From one event of the line to the next. Two of its packs are at least 1 apart. */
const STEP = 1 / 4096;

/**
 * Stores the events that have left one subscription's line, and are neither delivered nor dead. There may be millions,
 * so all are rows.
 *
 * An event that failed is in a retry pack, and its key is a row of `holds`. The events that must follow it are in a
 * side line: packs that are marked with its key. From the first that is about a whole account, all of that account's
 * events go to the account's side line, in order. A side line is read again when nothing that it follows is left.
 */
export class SetAside {
  /** Side lines that may be able to go on. */
  readonly open: Set<string>;
  readonly #db: Database;
  readonly #packs: PackStore;
  readonly #id: string;
  readonly #order: Order;
  /** Events on their way to a side line, by its key and by whether they go before what it has. */
  readonly #moving = new Map<string, { mark: string; items: Item[]; entries: Entry[] }>();

  constructor(db: Database, packs: PackStore, id: string, order: Order) {
    [this.#db, this.#packs, this.#id, this.#order] = [db, packs, id, order];
    const query = `SELECT DISTINCT mark FROM packs WHERE subscription = ?1 AND mark IS NOT NULL
      AND NOT EXISTS (SELECT 1 FROM holds WHERE subscription = ?1 AND ${order ? OF_ACCOUNT('key', 'mark') : 'key = mark'})`;
    this.open = new Set(packs.tally(id).aside > 0 ? db.all<{ mark: string }>(query, id).map(({ mark }) => mark) : []);
  }

  get isMoving(): boolean {
    return this.#moving.size > 0;
  }

  /** The accounts of these items that have anything here. The others need not be asked about. */
  troubled(items: Item[]): Set<string> {
    const moving = Array.from(this.#moving.values(), ({ mark }) => accountKeyOf(mark));
    if (this.#packs.tally(this.#id).aside === 0) return new Set(moving);
    const query = `SELECT value FROM json_each(?2) WHERE ${anyAside(OF_ACCOUNT('key', 'value'), OF_ACCOUNT('mark', 'value'))}`;
    const accounts = JSON.stringify([...new Set(items.map(({ account }) => account))]);
    return new Set([
      ...moving,
      ...this.#db.all<{ value: string }>(query, this.#id, accounts).map(({ value }) => value),
    ]);
  }

  /** The side line that an item must wait in, which may be the one that it is in. Undefined if it need not wait. */
  lineFor(item: Item): string | undefined {
    const { key, account, pack } = item;
    const has = (isHeld: string, isMarked: string, of: string) =>
      !!this.#db.one(`SELECT 1 WHERE ${anyAside(isHeld, isMarked)}`, this.#id, of);
    if (pack.mark === key && key !== account) return has('key = ?2', '0', key) ? key : undefined;
    // It goes ahead of those that waited for it, even if the order has been edited since.
    if (pack.dueMs > 0 && key !== account && has('0', 'mark = ?2', key)) return key;
    const isBehind = pack.dueMs === IN_LINE && this.#startOf(account) < positionOf(item);
    if (isBehind || this.#moving.has(`${account} before`) || this.#moving.has(`${account} after`)) return account;
    if (key === account || this.#order === 'account') {
      const isMoving = this.#moving.values().some(({ mark }) => mark.startsWith(account));
      return isMoving || has(OF_ACCOUNT('key', '?2'), `mark != ?2 AND ${OF_ACCOUNT('mark', '?2')}`, account)
        ? account
        : undefined;
    }
    if (has('key = ?2', '0', account)) return account;
    return this.#moving.has(`${key} after`) || has('key = ?2', 'mark = ?2', key) ? key : undefined;
  }

  /** It is written at the next `store`. */
  move(item: Item, mark: string): void {
    const startsAt = mark === item.account && !this.#moving.has(`${mark} after`) ? this.#startOf(mark) : Number.NaN;
    const name = `${mark} ${Number.isFinite(startsAt) && positionOf(item) < startsAt ? 'before' : 'after'}`;
    const run = this.#moving.get(name) ?? { mark, items: [], entries: [] };
    this.#moving.set(name, run);
    run.items.push(item);
    run.entries.push(this.#packs.read(item.pack)[item.index] as Entry);
  }

  /** Writes what was moved, and gives those items to be ticked off where they were. */
  store(): Item[] {
    const runs = [...this.#moving.values()];
    this.#moving.clear();
    for (const { mark, items, entries } of runs) {
      const cut = cutIntoRuns(entries, MAX_PACK_EVENTS, MAX_PACK_BYTES);
      // What comes out of a retry is older than all that waited for that retry.
      const fronts = (items[0]?.pack.dueMs ?? 0) > 0 ? cut.map(() => this.#packs.front()) : [];
      let at = 0;
      for (const run of cut) {
        const first = items[at] as Item;
        this.insert(
          { dueMs: ASIDE, mark, position: fronts.pop() ?? positionOf(first) },
          items.slice(at, at + run.length),
          run,
        );
        at += run.length;
      }
      this.open.add(mark);
    }
    return runs.flatMap(({ items }) => items);
  }

  /** A pack with any history in it counts as `backfill`, which keeps a backfill's guard against old copies on. */
  insert(placement: Partial<Placement>, items: Item[], entries: Entry[]): void {
    const category = items.some(({ pack }) => pack.category === 'backfill') ? 'backfill' : 'live';
    this.#packs.insert({ subscription: this.#id, category, ...placement }, entries);
  }

  /** A key is written once, however often its event fails. */
  hold(key: string): void {
    this.#db.run('INSERT OR IGNORE INTO holds VALUES (?, ?)', this.#id, key);
  }

  release({ key, account }: Pick<Item, 'key' | 'account'>): void {
    this.#packs.releaseHold(this.#id, key);
    this.open.add(key).add(account);
  }

  /** The pack of a side line that comes after this one, or its first. */
  next(mark: string, after?: Pack): Pack | undefined {
    const condition = 'subscription = ? AND mark = ? AND (position, id) > (?, ?) ORDER BY position, id';
    return this.#packs.find(condition, this.#id, mark, after?.position ?? Number.MIN_SAFE_INTEGER, after?.id ?? 0);
  }

  #startOf(mark: string): number {
    return this.next(mark)?.position ?? Number.POSITIVE_INFINITY;
  }
}

/** What leaves a side line goes just before the pack that it was in, and what leaves a retry before all. */
function positionOf({ pack, index }: Item): number {
  if (pack.dueMs > 0) return Number.NEGATIVE_INFINITY;
  return pack.position + (pack.mark === null ? index * STEP : -STEP / 2);
}
