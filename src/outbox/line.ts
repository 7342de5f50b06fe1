import { Gate, type Holder, isWholeAccount, type Order } from './order.ts';
import { type Entry, entryBytes, MAX_PACK_BYTES } from './pack.ts';
import type { Pack, PackStore, WaitingShelf } from './pack-store.ts';
import { type Stretch, Stuck } from './stuck.ts';

/** Events that stay behind are joined until their pack has this many, and are passed over unread from then on. */
const FULL_ENOUGH = 100;
/** What one search may read. The next goes on where it ended. */
const MAX_READ_BYTES = 6_000_000;

export interface Search {
  subscription: string;
  shelf: WaitingShelf;
  order: Order;
  /** How many events are wanted, how many may be taken to spare cutting a pack, and the largest pack to read. */
  size: { usual: number; most: number; bytes: number };
  flights: Holder[];
}

/** Neighbours in the line, and what will be left of them. */
interface Remainder {
  packs: Pack[];
  left: Entry[];
  bytes: number;
}

export interface Found {
  entries: Entry[];
  /** The first pack that they come from. */
  source?: Pack;
  emptied: Pack[];
  remainders: Remainder[];
  /** The search ended early, and another would get further. */
  unfinished: boolean;
}

const sizeOf = (entries: Entry[]) => entries.reduce((sum, entry) => sum + entryBytes(entry), 0);

/**
 * A subscription's line is its untried events, in order. An event leaves it only if it need wait for nothing in
 * flight, in a retry, or before it in the line. So flights and retries never share a key, and need no order among
 * themselves.
 */
export class Lines {
  readonly #packs: PackStore;
  readonly #stuck = new Map<string, { order: Order; stuck: Stuck }>();

  constructor(packs: PackStore) {
    this.#packs = packs;
  }

  /** The first events that may leave. It changes no row. */
  find(search: Search): Found {
    const { subscription, shelf, order, size } = search;
    const packs = this.#packs;
    const gate = this.#gate(search);
    const stuck = this.#stuckOf(search);
    const found: Found = { entries: [], emptied: [], remainders: [], unfinished: false };
    // In stream order each shelf is a line of its own, as live events go before a backfill.
    const next = (position?: number) => packs.nextInLine(subscription, order === true ? shelf : undefined, position);
    let [readBytes, takenBytes] = [0, 0];
    let before: Stretch | undefined;
    let remainder: Remainder | undefined;
    let gained = false;

    let pack = next();
    if (!pack) this.forget(subscription);
    for (; pack; pack = next(before?.to ?? pack.position)) {
      const passed = stuck.at(pack.position, gate);
      if (passed) {
        [before, remainder] = [passed, undefined];
        continue;
      }
      if (pack.bytes > size.bytes) break;
      const fitsWhole = found.entries.length + pack.count <= size.most && takenBytes + pack.bytes <= MAX_PACK_BYTES;
      if (found.source && found.source.attempts !== pack.attempts) break;
      if (!fitsWhole && (found.entries.length >= (size.usual * 2) / 3 || takenBytes >= MAX_PACK_BYTES / 2)) break;
      if (readBytes >= MAX_READ_BYTES) return { ...found, unfinished: gained };
      readBytes += pack.bytes;

      const left: Entry[] = [];
      const marks = new Set<string>();
      let isFull = false;
      /** Such a pack must be read each time, because later events wait for what is in it. */
      let holdsOthers = false;
      for (const entry of packs.entries(pack)) {
        const mark = isFull ? undefined : gate.blocker(entry.key);
        if (mark === undefined && pack.shelf === shelf) {
          const bytes = takenBytes + entryBytes(entry);
          isFull ||= !fitsWhole && !!found.source && (found.entries.length >= size.usual || bytes > MAX_PACK_BYTES);
          if (!isFull) {
            found.source ??= pack;
            found.entries.push(entry);
            takenBytes = bytes;
            continue;
          }
        } else {
          // A live event that could go comes before any backfill behind it.
          if (mark === undefined && pack.shelf === 'live') return found;
          gate.hold([entry]);
          if (mark !== undefined) marks.add(mark);
        }
        holdsOthers ||= mark === undefined || (order === false && isWholeAccount(entry.key));
        left.push(entry);
      }

      const isSettled = left.length === pack.count && (pack.count >= FULL_ENOUGH || pack.bytes >= MAX_PACK_BYTES / 4);
      before = isSettled && !holdsOthers ? stuck.add(pack.position, marks, before) : undefined;
      if (left.length === 0) found.emptied.push(pack);
      else remainder = isSettled || pack.shelf !== shelf ? undefined : extend(found.remainders, remainder, pack, left);
      gained ||= before !== undefined || (remainder?.packs.length ?? 0) > 1;
      if (isFull || found.entries.length >= size.usual) break;
    }
    return found;
  }

  /** Takes what was found out of the line, as one pack. */
  take({ entries, source, emptied, remainders }: Found): Pack | undefined {
    const packs = this.#packs;
    for (const { packs: parts, left } of remainders) {
      if (parts.length === 1 && parts[0]?.count === left.length) continue;
      for (const part of parts) packs.remove(part);
      // In the place of the last, so that no event gets ahead of a flight that may come back.
      const last = parts.at(-1);
      if (last) packs.insert(last, left);
    }
    if (!source || emptied[0]?.count === entries.length) return source;
    for (const pack of emptied) packs.remove(pack);
    return packs.insert({ ...source, position: packs.front() }, entries);
  }

  /** For a pack that was out, and whose events may be back in its place. */
  reopen({ subscription, position }: Pack): void {
    this.#stuck.get(subscription)?.stuck.reopen(position);
  }

  forget(subscription: string): void {
    this.#stuck.delete(subscription);
  }

  #gate({ subscription, order, flights }: Search): Gate {
    const retries = this.#packs.holds.of(subscription);
    return new Gate(order, retries ? [...flights, retries] : flights);
  }

  #stuckOf({ subscription, order }: Search): Stuck {
    const known = this.#stuck.get(subscription);
    if (known?.order === order) return known.stuck;
    const stuck = new Stuck();
    this.#stuck.set(subscription, { order, stuck });
    return stuck;
  }
}

/** Adds a pack to the remainder before it if what is left of both is small, and otherwise starts another. */
function extend(remainders: Remainder[], open: Remainder | undefined, pack: Pack, left: Entry[]): Remainder {
  const bytes = sizeOf(left);
  const joins =
    open &&
    open.packs[0]?.attempts === pack.attempts &&
    open.left.length < FULL_ENOUGH &&
    open.bytes + bytes <= MAX_PACK_BYTES;
  const remainder = joins ? open : { packs: [], left: [], bytes: 0 };
  if (!joins) remainders.push(remainder);
  remainder.packs.push(pack);
  remainder.left.push(...left);
  remainder.bytes += bytes;
  return remainder;
}
