import { RequestError } from '../base/errors.ts';
import { quoted } from '../base/plain.ts';
import type { Kind, StreamEvent } from '../events/event.ts';
import type { Database } from '../storage/database.ts';
import { type CompiledFilter, compileFilter, matches } from './filter/filter.ts';
import type { Spec, Subscription } from './schema.ts';
import { clausesOf, isListed, isLiveOnly, skipsEdits } from './traits.ts';

const MAX_SUBSCRIPTIONS = 100;
/** Filters live in the object's 128 MB, so the lists of all subscriptions together are bounded too. */
const MAX_FILTER_CHARACTERS = 4_000_000;
/** A keyword's character becomes a trie node, which takes far more memory than a DID's. */
const KEYWORD_WEIGHT = 30;
const MAX_CACHED_COLLECTIONS = 1000;

const weight = ({ filter }: Spec) =>
  JSON.stringify(filter).length +
  (KEYWORD_WEIGHT - 1) *
    clausesOf(filter)
      .flatMap(({ keywords = [] }) => keywords)
      .join('').length;

interface Compiled {
  subscription: Subscription;
  filter: CompiledFilter;
  asked: CompiledFilter | undefined;
  weight: number;
}

/** Stores subscriptions, compiles each filter once, and finds those that take an event. */
export class Subscriptions {
  readonly #db: Database;
  readonly #byId = new Map<string, Compiled>();
  readonly #byCollection = new Map<string, Compiled[]>();
  #withAccounts: Subscription[] | undefined;

  constructor(db: Database) {
    this.#db = db;
    for (const stored of db.values<Subscription>('SELECT value FROM subscriptions ORDER BY id')) this.#compile(stored);
  }

  all(): Subscription[] {
    return Array.from(this.#byId.values(), ({ subscription }) => subscription);
  }

  active(): Subscription[] {
    return this.all().filter((subscription) => !subscription.retired);
  }

  find(id: string): Subscription | undefined {
    return this.#byId.get(id)?.subscription;
  }

  get(id: string): Subscription {
    const subscription = this.find(id);
    if (!subscription) throw new RequestError(404, `There is no subscription ${quoted(id)}.`);
    return subscription;
  }

  checkRoom(id: string, spec: Spec): void {
    const others = [...this.#byId.values()].filter(({ subscription }) => subscription.id !== id);
    if (others.length >= MAX_SUBSCRIPTIONS) {
      throw new RequestError(400, `The limit is ${MAX_SUBSCRIPTIONS} subscriptions. Delete one first.`);
    }
    if (others.reduce((sum, other) => sum + other.weight, weight(spec)) > MAX_FILTER_CHARACTERS) {
      throw new RequestError(400, 'filter: all filters together may hold about 100,000 DIDs or 15,000 keywords.');
    }
  }

  put(subscription: Subscription): void {
    this.#db.run('INSERT OR REPLACE INTO subscriptions VALUES (?, ?)', subscription.id, JSON.stringify(subscription));
    this.#compile(subscription);
  }

  delete(id: string): void {
    this.#db.run('DELETE FROM subscriptions WHERE id = ?', id);
    this.#byId.delete(id);
    this.#changed();
  }

  /** Whether any subscription could take this operation, judged without its record. */
  mayTake(
    did: string,
    collection: string,
    operation: string,
    isOnList: (subscription: Subscription, did: string) => boolean,
  ): boolean {
    return this.#taking(collection).some(
      ({ filter, subscription }) => filter.takesAuthor(did, operation) && isOnList(subscription, did),
    );
  }

  /** Mirrors are left out: what they take depends on their ledgers. */
  matching(event: StreamEvent): Subscription[] {
    const found: Subscription[] = [];
    const candidates = event.kind === 'commit' ? this.#taking(event.collection) : this.#byId.values();
    for (const { subscription, filter } of candidates) {
      if (filter.refusal(event) || subscription.retired || subscription.mirror) continue;
      if (event.operation === 'update' && skipsEdits(subscription)) continue;
      if (event.kind !== 'label' && this.wasPassedOver(subscription, event)) continue;
      const { history } = subscription;
      const tooEarly =
        history && event.kind !== 'label' && event.timeUs >= history.fromUs && event.timeUs < history.toUs;
      const { destination } = subscription;
      // A bot that acted on its own records could go on for ever.
      const isOwn = destination.type === 'record' && destination.account === event.did;
      if (!tooEarly && !isOwn && !(event.backfill && isLiveOnly(subscription))) found.push(subscription);
    }
    return found;
  }

  /** Whether the event is from before an edit of the filter, and comes only now, behind later ones, because of that edit. */
  wasPassedOver({ id, asked }: Subscription, event: StreamEvent): boolean {
    const filter = asked && event.timeUs <= asked.untilUs ? this.#byId.get(id)?.asked : undefined;
    return filter !== undefined && !matches(filter, event);
  }

  takesKind(kind: Kind): boolean {
    return this.#byId.values().some(({ subscription }) => subscription.filter.kinds.includes(kind));
  }

  takes(id: string, event: StreamEvent): boolean {
    const compiled = this.#byId.get(id);
    return compiled !== undefined && matches(compiled.filter, event);
  }

  filterOf(id: string): CompiledFilter {
    return this.#byId.get(id)?.filter ?? compileFilter(this.get(id).filter);
  }

  /** Those that keep a table of accounts: mirrors, and those with a list. */
  withAccounts(): Subscription[] {
    this.#withAccounts ??= this.active().filter((subscription) => subscription.mirror || isListed(subscription));
    return this.#withAccounts;
  }

  #changed(): void {
    this.#byCollection.clear();
    this.#withAccounts = undefined;
  }

  #taking(collection: string): Compiled[] {
    let taking = this.#byCollection.get(collection);
    if (!taking) {
      taking = [...this.#byId.values()].filter(({ filter }) => filter.takesCollection(collection));
      if (this.#byCollection.size >= MAX_CACHED_COLLECTIONS) this.#byCollection.clear();
      if (collection.length < 400) this.#byCollection.set(collection, taking);
    }
    return taking;
  }

  #compile(subscription: Subscription): void {
    const filter = compileFilter(subscription.filter);
    const asked = subscription.asked && compileFilter(subscription.asked.filter);
    this.#byId.set(subscription.id, { subscription, filter, asked, weight: weight(subscription) });
    this.#changed();
  }
}
