import { joinBytes } from '../../base/utf8.ts';
import type { Order } from '../order/order.ts';
import type { Item } from '../order/window.ts';
import { type Entry, encodePack } from '../packs/pack.ts';
import type { PackStore } from '../packs/pack-store.ts';
import type { Place, Slice } from './messages.ts';

const MAX_BATCH_BYTES = 999_900;
const NONE: Item[] = [];

/** Gathers the items of a slice into requests, as a window gives them. */
export class Cutter {
  /** By where each starts among the events. */
  readonly requests = new Map<number, Item[]>();
  events = 0;
  bytes = 0;
  readonly #batchSize: number;
  #last: Item[] = [];
  #lastBytes = 0;

  constructor(batchSize: number) {
    this.#batchSize = batchSize;
  }

  /** False if the item would need a request beyond `most`. */
  add(item: Item, most: number): boolean {
    const { length, 0: first } = this.#last;
    const size = Math.min(this.#batchSize, item.batch?.size ?? this.#batchSize);
    const joins =
      first && length < size && first.batch === item.batch && this.#lastBytes + item.bytes <= MAX_BATCH_BYTES;
    if (!joins && this.requests.size >= most) return false;
    if (joins) this.#last.push(item);
    else this.#last = [item];
    if (!joins) this.requests.set(this.events, this.#last);
    this.#lastBytes = item.bytes + (joins ? this.#lastBytes : 0);
    this.events++;
    this.bytes += item.bytes;
    return true;
  }
}

export function addPlace(places: Place[], { pack, index }: Item): void {
  const place = places.at(-1);
  if (place?.[0] === pack.id && place[1] + place[2] === index) place[2]++;
  else places.push([pack.id, index, 1]);
}

/** The requests as a consumer gets them. It sorts each one's items into stream order. */
export function encodeRequests(
  packs: PackStore,
  requests: Item[][],
  order: Order,
): Pick<Slice, 'data' | 'requests' | 'places'> {
  const after = new Map<Item, number[]>();
  const places: Place[] = [];
  const shapes = requests.map((items, at) => {
    const earlier = new Set<number>(order === true && at > 0 ? [at - 1] : []);
    for (const item of items.sort((a, b) => a.turn - b.turn)) {
      if (item.blockers > 0) for (const other of after.get(item) ?? []) if (other !== at) earlier.add(other);
      for (const follower of item.followers ?? NONE)
        if (follower.isTaken) after.set(follower, [...(after.get(follower) ?? []), at]);
      addPlace(places, item);
    }
    return { count: items.length, after: [...earlier] };
  });
  const [first] = requests[0] ?? [];
  // A whole pack is sent as it is stored.
  const isWhole = first && places.length === 1 && places[0]?.[2] === first.pack.count;
  const entryOf = ({ pack, index }: Item) => packs.read(pack)[index] as Entry;
  const data = isWhole ? packs.open(first.pack).data : joinBytes(encodePack(requests.flat().map(entryOf)));
  return { data, requests: shapes, places };
}
