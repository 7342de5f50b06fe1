import type { Subscription } from '../subscriptions/schema.ts';
import { batchSizeOf } from '../subscriptions/traits.ts';
import type { Flight, Flights } from './flights.ts';
import type { Found, Search } from './line.ts';
import type { Keyed } from './order.ts';
import type { Outbox } from './outbox.ts';
import { isLarge, LARGE_PACK_BYTES, packCapacity } from './pack.ts';
import type { Pack, WaitingShelf } from './pack-store.ts';
import type { Choice } from './plan.ts';
import { CONNECTIONS, flightSize, limitOf, packLimitOf } from './throttle.ts';

/** The keys of events in flight are in memory. Past this many, each subscription gets one flight at a time. */
const MAX_EVENTS_IN_FLIGHT = 50_000;

const MAX_LARGE_BYTES_IN_FLIGHT = 16_000_000;

const eventsIn = (flights: Flight[]) => flights.reduce((sum, { pack }) => sum + pack.count, 0);

/** Makes a flight of what the plan chose, and decides how many events it carries. */
export class Departures {
  readonly #outbox: Outbox;
  readonly #flights: Flights;
  readonly #wakeBy: (atMs: number) => void;

  constructor(outbox: Outbox, flights: Flights, wakeBy: (atMs: number) => void) {
    this.#outbox = outbox;
    this.#flights = flights;
    this.#wakeBy = wakeBy;
  }

  /** Events on a shelf that are not in flight. */
  waiting(id: string, shelf: WaitingShelf): number {
    const flying = this.#flights.of(id).filter(({ pack }) => pack.shelf === shelf);
    return this.#outbox.packs.tally(id)[shelf] - eventsIn(flying);
  }

  /** False if nothing could leave. `isPaced`: its requests count against a rate limit. */
  start(subscription: Subscription, { shelf, retry, terms }: Choice, isPaced: boolean, nowMs: number): boolean {
    const { id } = subscription;
    const flights = this.#flights;
    if (eventsIn(flights.all()) >= MAX_EVENTS_IN_FLIGHT && flights.of(id).length > 0) return false;
    const batchSize = batchSizeOf(subscription);
    const { throttle } = this.#outbox.lane(id);
    const depart = (pack: Pack, entries?: Keyed[]) => {
      const requests = Math.ceil(pack.count / batchSize);
      const maxRequests = isPaced ? Math.min(terms.maxRequests, requests) : terms.maxRequests;
      // Events that failed in format 1 stand in the line with their attempts.
      const slow = terms.slow || pack.attempts > 0;
      flights.start({ ...terms, pack, width: Math.min(terms.width, requests), maxRequests, slow }, entries, nowMs);
      return true;
    };
    if (retry) return retry.bytes <= this.#maxPackBytes() && depart(retry);

    const { lines } = this.#outbox;
    const ceiling = Math.min(packCapacity(batchSize), terms.maxRequests * batchSize, packLimitOf(throttle, nowMs));
    const sizeOf = (brief: boolean) => Math.min(ceiling, flightSize(throttle, subscription, terms.width, brief));
    const find = (size: number) => lines.find(this.#search(subscription, shelf, size, Math.min(ceiling, size * 1.5)));
    const usual = sizeOf(false);
    let found = find(usual);
    if (sizeOf(true) < usual && this.#needsConsumers(subscription, found, usual, nowMs)) found = find(sizeOf(true));
    else if (found.source && found.entries.length < usual / 4 && this.#outbox.isBuffering(id, shelf)) {
      // A few events that were held back can share the message of the flush that is about to come.
      return false;
    }
    if (found.unfinished) this.#wakeBy(nowMs);
    const pack = lines.take(found);
    return pack !== undefined && depart(pack, found.entries);
  }

  /** Since when the oldest live event has waited that waits for nothing but its turn; null if none does. */
  dueSinceMs(subscription: Subscription): number | null {
    const fresh = this.#flights.of(subscription.id).filter(({ pack }) => pack.shelf === 'live' && pack.dueMs === 0);
    const times = fresh.map(({ pack }) => pack.storedMs);
    const isHeldUp = subscription.ordered === true && this.#outbox.packs.holds.of(subscription.id);
    if (fresh.length === 0 && !isHeldUp && this.waiting(subscription.id, 'live') > 0) {
      const { entries } = this.#outbox.lines.find(this.#search(subscription, 'live', 1, 1));
      times.push(...entries.map(({ storedMs }) => storedMs));
    }
    return times.length > 0 ? Math.min(...times) : null;
  }

  /** Whether there is both room and work for twice the flights that consumers now have. */
  #needsConsumers(subscription: Subscription, { source }: Found, size: number, nowMs: number): boolean {
    const { id } = subscription;
    const doubled = 2 * (this.#flights.of(id).filter(({ claimed }) => claimed).length + 1);
    return (
      source?.shelf === 'live' &&
      doubled * CONNECTIONS <= limitOf(this.#outbox.lane(id).throttle, subscription, nowMs) &&
      doubled * size < this.waiting(id, 'live') &&
      doubled * size < this.#outbox.packs.inLineFrom(source, 2 * doubled)
    );
  }

  /** A pack is in memory several times over on its way, so very large events fly one or two at a time. */
  #maxPackBytes(): number {
    const large = this.#flights.all().filter(({ pack }) => isLarge(pack));
    if (large.length === 0) return Number.POSITIVE_INFINITY;
    return Math.max(
      LARGE_PACK_BYTES,
      large.reduce((left, { pack }) => left - pack.bytes, MAX_LARGE_BYTES_IN_FLIGHT),
    );
  }

  #search({ id, ordered }: Subscription, shelf: WaitingShelf, usual: number, most: number): Search {
    return {
      subscription: id,
      shelf,
      order: ordered,
      size: { usual, most, bytes: this.#maxPackBytes() },
      flights: this.#flights.holders(id),
    };
  }
}
