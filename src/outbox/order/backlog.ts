import type { Database } from '../../storage/database.ts';
import type { Subscription } from '../../subscriptions/schema.ts';
import type { Lane } from '../lane.ts';
import { isDown } from '../pacing/outage.ts';
import { retryWaitMs } from '../pacing/verdict.ts';
import {
  cutIntoRuns,
  type Entry,
  entryBytes,
  isLarge,
  isResyncCopy,
  MAX_PACK_BYTES,
  MAX_PACK_EVENTS,
} from '../packs/pack.ts';
import { ASIDE, IN_LINE, type Pack, type PackStore } from '../packs/pack-store.ts';
import { SetAside } from './set-aside.ts';
import { Item, Window } from './window.ts';

/** Packs are read until this many events are ready. A receiver that is down needs more, to choose a probe among. */
const ENOUGH_READY = 2000;
/** Nothing more is read above this, or less if other windows are large. An item takes about 300 bytes. */
const MAX_ITEMS = 30_000;
/** In a window this full, an account that has its share gives way: its further events go to its side line. */
const [CROWDED, ACCOUNT_SHARE] = [1 / 3, 1 / 100];
/** The rest of the window is for the line's live events: no retry or side line is read, and a resync's copies give way. */
const ASIDE_SHARE = 5 / 6;
const MAX_READ_BYTES = 6_000_000;
/** An event that so many consumers have vanished with goes alone from then on. */
export const MAX_LOST_CONSUMERS = 2;
export const CONSUMER_LOST_ERROR = 'The queue consumer ended without reporting: it may have run out of CPU or memory.';

/** A request that failed. */
export interface Failed {
  items: Item[];
  error: string | undefined;
  verdict: 'early' | 'retry' | 'dead';
}

/** Moves one subscription's events between storage and its window. Call all of it within a transaction. */
export class Backlog {
  readonly window: Window;
  /** When a retry that is still in storage falls due. */
  retryMs = 0;
  readonly #packs: PackStore;
  readonly #lane: Lane;
  readonly #spec: Subscription;
  readonly #aside: SetAside;
  /** The items of retries and side lines that are in the window, by pack. */
  readonly #loaded = new Map<number, Set<number>>();
  /** How many of the retries in the window have each key. */
  readonly #retrying = new Map<string, number>();
  /** The last pack that was read: of the line, of the retries, and of those that may go early. */
  #read = { position: Number.MIN_SAFE_INTEGER, id: 0 };
  #retry = { after: Number.MIN_SAFE_INTEGER, id: 0 };
  #hurried = 0;
  /** The newest pack of all when the line was last found to be read to its end. */
  #endedAt = 0;
  #maxItems = MAX_ITEMS;

  constructor(db: Database, packs: PackStore, lane: Lane, subscription: Subscription) {
    [this.#packs, this.#lane, this.#spec] = [packs, lane, subscription];
    this.window = new Window(subscription.ordered);
    this.#aside = new SetAside(db, packs, lane.id, subscription.ordered);
  }

  /** Reads until enough is ready. False if it stopped early, and another call would get further. */
  fill(nowMs: number, maxItems: number): boolean {
    const { window } = this;
    const [isStream, wasNew] = [this.#spec.ordered === true, this.#endedAt === 0];
    this.#maxItems = Math.min(maxItems, MAX_ITEMS);
    let bytes = 0;
    const hasRoom = (share = 1) => window.size < share * this.#maxItems && bytes < MAX_READ_BYTES;
    const wantsAside = () =>
      hasRoom(isStream ? 1 : ASIDE_SHARE) && window.ready.live.size + window.ready.retry.size < 2 * ENOUGH_READY;
    for (let pack = wantsAside() && this.#nextRetry(nowMs); pack; pack = wantsAside() && this.#nextRetry(nowMs)) {
      this.#admit(pack);
      bytes += pack.bytes;
    }
    for (const mark of isStream ? [] : this.#aside.open) if (wantsAside()) bytes += this.#readSideLine(mark);
    for (let pack = hasRoom() && this.#nextInLine(); pack; pack = hasRoom() && this.#nextInLine()) {
      this.#read = pack;
      this.#admit(pack);
      bytes += pack.bytes;
    }
    return bytes < MAX_READ_BYTES && !(wasNew && this.#endedAt !== 0 && this.#aside.open.size > 0);
  }

  /** Reads a retry before its time, as a probe: of those that are soonest, the one that failed longest ago. */
  readRetryEarly(): void {
    const soonest =
      'SELECT id FROM packs WHERE subscription = ?1 AND category = ?2 AND dueMs > 0 ORDER BY dueMs LIMIT 10';
    const [pack] = this.#packs.firsts(this.#lane.id, `id IN (${soonest}) ORDER BY id`);
    if (pack) this.#admit(pack);
  }

  /** Stores what has become of items. `finished` have left the window already, and `failed` leave it now. */
  commit(finished: Item[], failed: Failed[], schedule: number[], nowMs: number): void {
    const [packs, aside, isStream] = [this.#packs, this.#aside, this.#spec.ordered === true];
    const moved = [...aside.store(), ...failed.flatMap(({ items }) => items)];
    const retried = new Set(failed.flatMap(({ items, verdict }) => (verdict === 'dead' ? [] : items)));
    const held = new Set(Array.from(retried, ({ key }) => key));
    // Lone events share a pack. A batch keeps one to itself, so that its retry has the same events and webhook-id.
    const groups = Map.groupBy(failed, (one) => {
      const { id, attempts } = (one.items[0] as Item).pack;
      return one.items.length > 1 ? one : `${one.verdict} ${one.verdict === 'early' ? id : attempts}`;
    });
    for (const group of groups.values()) {
      const items = group.flatMap((one) => one.items);
      const [{ verdict }, { pack }] = [group[0] as Failed, items[0] as Item];
      const attempts = pack.attempts + Number(verdict !== 'early');
      const dueMs = verdict === 'early' ? pack.dueMs : nowMs + retryWaitMs(schedule, attempts, Math.random());
      const entries = group.flatMap(({ items, error }) =>
        items.map((item) => ({ ...this.entryOf(item), error, isAlone: items.length === 1 })),
      );
      const place = verdict === 'dead' ? { category: verdict, dueMs: nowMs } : { dueMs, position: packs.front() };
      for (const run of cutIntoRuns(entries, MAX_PACK_EVENTS, MAX_PACK_BYTES))
        aside.insert({ ...place, attempts }, items, run);
      if (verdict === 'dead') for (const item of items) this.window.finish(item);
      else this.retryMs = Math.min(this.retryMs, dueMs);
      if (dueMs <= this.#retry.after) this.#retry = { after: dueMs, id: 0 };
    }
    for (const key of held) aside.hold(key);
    const followers = this.window.evict([...retried]).filter((item) => !retried.has(item));
    // One that came from a side line is still there, and is only read again.
    for (const item of isStream ? [] : followers)
      if (item.pack.mark === null) aside.move(item, aside.lineFor(item) ?? item.account);
    // In stream order they stay in the line, and the caller starts a new window. The rest of a batch goes back there.
    const rest = isStream
      ? followers.filter(({ pack }) => pack.dueMs > 0 && failed[0]?.items[0]?.pack.id === pack.id)
      : [];
    if (rest.length > 0)
      aside.insert(
        { position: packs.front() },
        rest,
        rest.map((item) => this.entryOf(item)),
      );
    const tickOff = (item: Item, isMoved: boolean) => {
      packs.finish(item.pack, item.index, isMoved);
      if (item.pack.dueMs !== IN_LINE) this.#unload(item, held);
    };
    const allMoved = [...moved, ...rest, ...aside.store()];
    for (const item of finished) tickOff(item, false);
    for (const item of allMoved) tickOff(item, true);
    for (const item of followers) if (item.pack.mark !== null) this.#unload(item, held);
  }

  /** Whether `fill` has moved events to side lines, which only a `commit` stores. */
  get hasMoved(): boolean {
    return this.#aside.isMoving;
  }

  entryOf({ pack, index }: Item): Entry {
    return this.#packs.read(pack)[index] as Entry;
  }

  #unload(item: Item, held: Set<string>): void {
    const { pack, index, key, account } = item;
    const loaded = this.#loaded.get(pack.id);
    if (loaded?.delete(index) && loaded.size === 0) this.#loaded.delete(pack.id);
    if (pack.mark !== null) this.#aside.open.add(pack.mark).add(account);
    else if (this.#countRetry(key, -1) === 0 && !held.has(key)) this.#aside.release(item);
  }

  #countRetry(key: string, more: number): number {
    const count = (this.#retrying.get(key) ?? 0) + more;
    if (count > 0) this.#retrying.set(key, count);
    else this.#retrying.delete(key);
    return count;
  }

  /** In stream order nothing passes a retry, so all of them are read, whether or not they are due. */
  #nextRetry(nowMs: number): Pack | undefined {
    const { id, hurriedTo } = this.#lane;
    const isStream = this.#spec.ordered === true;
    if (this.#packs.tally(id).aside === 0) this.retryMs = Number.POSITIVE_INFINITY;
    if (this.#hurried < hurriedTo && !isStream && Number.isFinite(this.retryMs)) {
      const condition = `id > ? AND id <= ? AND +subscription = ? AND category != 'dead' AND dueMs > 0 ORDER BY id`;
      const pack = this.#packs.find(condition, this.#hurried, hurriedTo, id);
      this.#hurried = pack?.id ?? hurriedTo;
      if (pack) return pack;
    }
    if (this.retryMs > nowMs) return undefined;
    const by = isStream ? 'position' : 'dueMs';
    const [pack] = this.#packs
      .firsts(
        id,
        `dueMs > 0 AND ${by} >= ?3 AND (${by} > ?3 OR id > ?4) ORDER BY ${by}, id`,
        this.#retry.after,
        this.#retry.id,
      )
      .sort((a, b) => a[by] - b[by] || a.id - b.id);
    this.retryMs = !pack ? Number.POSITIVE_INFINITY : isStream || pack.dueMs <= nowMs ? 0 : pack.dueMs;
    if (!pack || this.retryMs > 0) return undefined;
    this.#retry = { after: pack[by], id: pack.id };
    return pack;
  }

  /** Both categories are read in one order, since an event may have to follow one on the other. */
  #nextInLine(): Pack | undefined {
    const [packs, { ready, size, hasLive }] = [this.#packs, this.window];
    if (this.#endedAt === packs.lastId) return undefined;
    const isStream = this.#spec.ordered === true;
    const next = (isStream ? [IN_LINE, ASIDE] : [IN_LINE])
      .flatMap((dueMs) => {
        const condition = 'dueMs = ? AND (position, id) > (?, ?) ORDER BY position, id';
        return packs.firsts(this.#lane.id, condition, dueMs, this.#read.position, this.#read.id);
      })
      .sort((a, b) => a.position - b.position || a.id - b.id);
    if (next.length === 0) this.#endedAt = packs.lastId;
    const enough = isDown(this.#lane.outage) ? MAX_ITEMS : ENOUGH_READY;
    const lacks = ({ category }: Pack) => {
      const queue = category === 'live' ? ready.live : ready.history;
      return isStream ? size < ENOUGH_READY || (category === 'live' && !hasLive) : queue.size < enough;
    };
    return next.some(lacks) ? next[0] : undefined;
  }

  /** Gives the bytes that it read. The line is opened again when any of its events leaves it. */
  #readSideLine(mark: string): number {
    const aside = this.#aside;
    let bytes = 0;
    for (let pack = aside.next(mark); pack && bytes < MAX_READ_BYTES; pack = aside.next(mark, pack)) {
      // After a restart, earlier events of its account may still be in the line.
      if (Math.floor(pack.position) > this.#read.position && this.#endedAt === 0) return bytes;
      bytes += pack.bytes;
      if (!this.#admit(pack)) break;
    }
    aside.open.delete(mark);
    return bytes;
  }

  /** Puts a pack's unfinished events in the window, or in other side lines. False if its own has to stop. */
  #admit(pack: Pack): boolean {
    const [{ window }, aside] = [this, this.#aside];
    const { ordered, mirror } = this.#spec;
    const loaded = pack.dueMs === IN_LINE ? undefined : (this.#loaded.get(pack.id) ?? new Set());
    // A request has one verdict, so events that have failed share none with others.
    const batch = pack.dueMs > 0 || pack.attempts > 0 ? { size: pack.count } : undefined;
    const items: Item[] = [];
    for (const [index, entry] of this.#packs.listed(pack).entries()) {
      if (this.#packs.isFinished(pack, index) || loaded?.has(index)) continue;
      // In stream order live events pass history, which for a mirror would let an old copy have the last word.
      const isHistory = entry.uri !== undefined && !(mirror && ordered === true);
      const item = new Item(pack, index, entry.key, isLarge(pack) ? pack.bytes : entryBytes(entry), isHistory);
      if (item.queue === 'live' && isResyncCopy(entry, ordered)) item.queue = 'history';
      item.batch = batch && entry.isAlone ? { size: 1 } : batch;
      item.isUntried = pack.attempts === 0 || (item.batch?.size ?? 1) > 1;
      item.lostConsumers = entry.error === CONSUMER_LOST_ERROR ? MAX_LOST_CONSUMERS : 0;
      items.push(item);
    }
    const troubled = pack.dueMs > 0 || ordered === true ? undefined : aside.troubled(items);
    const mayGiveWay = troubled !== undefined && !loaded && !isDown(this.#lane.outage);
    for (const item of items) {
      const isCrowded = window.size >= CROWDED * this.#maxItems;
      const share = isCrowded ? ACCOUNT_SHARE * this.#maxItems : loaded ? ENOUGH_READY : MAX_ITEMS;
      const hasShare = share < MAX_ITEMS && window.countOf(item.account) >= share;
      const givesWay =
        mayGiveWay &&
        !item.isHistory &&
        (hasShare || (item.queue === 'history' && window.size >= ASIDE_SHARE * this.#maxItems));
      const mark = givesWay
        ? item.account
        : troubled?.size && troubled.has(item.account)
          ? aside.lineFor(item)
          : undefined;
      if (mark === pack.mark) return false;
      if (mark !== undefined) {
        troubled?.add(item.account);
        aside.move(item, mark);
        continue;
      }
      window.add(item);
      if (loaded) this.#loaded.set(pack.id, loaded.add(item.index));
      if (pack.dueMs > 0) this.#countRetry(item.key, 1);
      else if (troubled && loaded && hasShare) return false;
    }
    return true;
  }
}
