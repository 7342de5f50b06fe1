import { isoTime, plural } from '../base/plain.ts';
import type { Settings } from '../settings/index.ts';
import type { Database } from '../storage/database.ts';
import type { Log } from '../storage/log.ts';
import type { Subscription } from '../subscriptions/schema.ts';
import { batchSizeOf } from '../subscriptions/traits.ts';
import { Attempts, MAX_ATTEMPT_BYTES } from './deliveries/attempts.ts';
import { type Lane, newLane, zeroCounters } from './lane.ts';
import { CROWDED, fullFor, limitsReached } from './packs/fullness.ts';
import { cutIntoRuns, type Entry, entryBytes, isResyncCopy, MAX_PACK_BYTES, packCapacity } from './packs/pack.ts';
import { type Category, type PackProgress, PackStore } from './packs/pack-store.ts';

const MAX_BUFFERED_BYTES = 4_000_000;
const MAX_GAPS = 10;
const ROUND_REQUESTS = 150;

type Missed = Record<'fromUs' | 'toUs' | 'count', number>;

/** What a subscription has taken since the last flush. Lanes do not count it until it is stored with the cursor. */
interface Buffered extends Record<Category, number> {
  subscription: Subscription;
  /** The dead, and then the others in the order that they came: a live event may have to follow a copy, or a copy it. */
  runs: { category: Category; entries: Entry[] }[];
  capacity: number;
  /** So many events are a full round of requests. */
  round: number;
  bytes: number;
  invalid: number;
  missed?: Missed;
}

/** Takes events for each subscription, and stores them as packs. */
export class Outbox {
  readonly packs: PackStore;
  readonly attempts: Attempts;
  readonly watches = new Set<{ subscription: string; entry: Entry; resolve(error: string): void }>();
  /** `soon`: there are events to store. `early`: enough to keep a receiver busy. `now`: a pack or a backlog is full. */
  urgency: 'none' | 'soon' | 'early' | 'now' = 'none';
  readonly #db: Database;
  readonly #log: Log;
  readonly #maxBytes: number;
  readonly #maxStorageBytes: number;
  readonly #lanes: Map<string, Lane>;
  readonly #buffers = new Map<string, Buffered>();
  #bufferedBytes = 0;

  constructor(db: Database, log: Log, settings: Settings, maxStorageMb: number) {
    this.#db = db;
    this.#log = log;
    this.#maxBytes = settings.MAX_BACKLOG_MB * 1e6;
    this.#maxStorageBytes = maxStorageMb * 1e6;
    const stored = db.values<Lane & { progress?: PackProgress }>('SELECT value FROM lanes');
    this.packs = new PackStore(
      db,
      stored.map(({ progress = {} }) => progress),
      {
        maxBytes: settings.KEEP_BODIES_MB * 1e6,
        maxMs: settings.KEEP_BODIES_HOURS * 3_600_000,
        crowdedBytes: CROWDED * this.#maxStorageBytes,
      },
    );
    this.attempts = new Attempts(db, Math.min(MAX_ATTEMPT_BYTES, this.#maxStorageBytes / 50));
    this.#lanes = new Map(stored.map((lane) => [lane.id, { ...newLane(lane.id), ...lane }]));
  }

  lane(id: string): Lane {
    const lane = this.#lanes.get(id) ?? newLane(id);
    this.#lanes.set(id, lane);
    return lane;
  }

  /** The same row says which events of its packs are finished. */
  saveLane(lane: Lane): void {
    const value = JSON.stringify({ ...lane, progress: this.packs.progressOf(lane.id) });
    this.#db.run('INSERT OR REPLACE INTO lanes VALUES (?, ?)', lane.id, value);
  }

  /** The share of its backlog limit that a subscription uses. */
  fill(id: string): number {
    return this.packs.tally(id).bytes / Math.min(this.#maxBytes, this.lane(id).maxBytes ?? this.#maxBytes);
  }

  /** Whether work that makes events should wait. A few thousand in the line keep the receiver busy. */
  isHigh(id: string, maxEvents = 2000): boolean {
    const { live, backfill, aside } = this.packs.tally(id);
    return live + backfill - aside >= maxEvents || this.fill(id) >= 0.5 || this.lane(id).full;
  }

  add(subscription: Subscription, given: Category, entry: Entry): void {
    const category = given === 'live' && isResyncCopy(entry, subscription.ordered) ? 'backfill' : given;
    const buffered = this.#buffered(subscription);
    // A backfill job is not turned away: it stops by itself well before the limit.
    if (entry.uri === undefined && this.lane(subscription.id).full) {
      buffered.missed ??= { fromUs: entry.timeUs, toUs: 0, count: 0 };
      buffered.missed.toUs = entry.timeUs;
      buffered.missed.count++;
      return;
    }
    const bytes = entryBytes(entry);
    const run = buffered.runs.at(category === 'dead' ? 0 : -1);
    if (run?.category === category) run.entries.push(entry);
    else buffered.runs.push({ category, entries: [entry] });
    buffered[category]++;
    buffered.bytes += bytes;
    this.#bufferedBytes += bytes;
    const full =
      buffered[category] >= buffered.capacity ||
      buffered.bytes >= Math.min(MAX_PACK_BYTES, this.#maxBytes - this.packs.tally(subscription.id).bytes) ||
      this.#bufferedBytes >= MAX_BUFFERED_BYTES;
    if (full) this.urgency = 'now';
    else if (buffered.live === buffered.round && this.urgency !== 'now') this.urgency = 'early';
    else if (this.urgency === 'none') this.urgency = 'soon';
  }

  /** The promise gives an empty text once the entry is delivered, or the error that it died of. */
  watch(subscription: string, entry: Entry): Disposable & { promise: Promise<string> } {
    const watch = { subscription, entry, ...Promise.withResolvers<string>() };
    this.watches.add(watch);
    return { promise: watch.promise, [Symbol.dispose]: () => void this.watches.delete(watch) };
  }

  countInvalid(subscription: Subscription): void {
    this.#buffered(subscription).invalid++;
  }

  /**
   * Writes out everything taken, and returns the subscriptions concerned. Call in the cursor's transaction.
   * The `changed` lanes are saved too, so that no lane is written twice.
   */
  store(nowMs: number, changed: Lane[] = []): string[] {
    const ids = [...this.#buffers.keys()];
    this.packs.kept.trim(nowMs);
    for (const lane of changed) if (!this.#buffers.has(lane.id)) this.saveLane(lane);
    for (const [subscription, buffered] of this.#buffers) {
      const lane = this.lane(subscription);
      for (const { category, entries } of buffered.runs) {
        for (const run of cutIntoRuns(entries, buffered.capacity, MAX_PACK_BYTES)) {
          const placement = { subscription, category, dueMs: category === 'dead' ? nowMs : 0 };
          this.#db.grow(this.#bufferedBytes, () => this.packs.insert(placement, run));
          lane.counters.matched += run.length;
        }
      }
      lane.counters.invalid += buffered.invalid;
      if (buffered.missed) recordGap(lane, buffered.missed);
      this.saveLane(lane);
    }
    this.#buffers.clear();
    this.#bufferedBytes = 0;
    this.urgency = 'none';
    return ids;
  }

  /** The books of a subscription as they will be once its buffer is stored. */
  books(id: string) {
    const { counters } = this.lane(id);
    const { live, backfill, dead, bytes } = this.packs.tally(id);
    const buffered = this.#buffers.get(id);
    const waiting = buffered ? buffered.live + buffered.backfill : 0;
    const [died, missed] = [buffered?.dead ?? 0, buffered?.missed?.count ?? 0];
    return {
      counters: {
        ...counters,
        matched: counters.matched + waiting + died + missed,
        discarded: counters.discarded + missed,
        invalid: counters.invalid + (buffered?.invalid ?? 0),
        pending: live + backfill + waiting,
        dead: dead + died,
      },
      bytes: bytes + (buffered?.bytes ?? 0),
    };
  }

  /** The stored gaps, with what was missed since the last flush. */
  gaps(id: string): Lane['gaps'] {
    const lane = this.lane(id);
    const missed = this.#buffers.get(id)?.missed;
    return missed ? gapsWith(lane, missed) : lane.gaps;
  }

  /** Call between frames only, so that a commit is never half taken. True if any subscription changed. */
  updateFullness(): boolean {
    const lanes = [...this.#lanes.values()];
    const holdings = lanes.map(({ id, full, fullAt }) => {
      const { live, backfill, bytes } = this.packs.tally(id);
      const shares = { backlogShare: this.fill(id), storageShare: bytes / this.#maxStorageBytes };
      return { at: full ? fullAt : undefined, hasWaiting: live + backfill > 0, ...shares };
    });
    const limits = limitsReached(holdings, this.packs.databaseBytes / this.#maxStorageBytes);
    let changed = false;
    for (const [index, lane] of lanes.entries()) {
      const limit = limits[index];
      const full = limit !== undefined;
      if (limit === holdings[index]?.at) continue;
      changed = true;
      if (full && !lane.full) lane.gapOpen = false;
      lane.full = full;
      lane.fullAt = limit ?? lane.fullAt;
      this.saveLane(lane);
      const gap = lane.gapOpen ? this.gaps(lane.id).at(-1) : undefined;
      const missed = gap ? ` It missed ${plural(gap.count, 'event')} from ${gap.from} to ${gap.to}.` : '';
      this.#log.add('gap', `Subscription ${lane.id} ${full ? fullFor(lane) : 'has room again'}.${missed}`);
    }
    return changed;
  }

  /** What is still stored stays matched, so the books balance. */
  resetCounters(): void {
    for (const lane of this.#lanes.values()) {
      const { live, backfill, dead } = this.packs.tally(lane.id);
      lane.counters = { ...zeroCounters(), matched: live + backfill + dead };
      this.saveLane(lane);
    }
  }

  remove(id: string): void {
    this.packs.removeAll(id);
    this.attempts.forget(id);
    this.#db.run('DELETE FROM lanes WHERE subscription = ?', id);
    this.#lanes.delete(id);
    this.#buffers.delete(id);
  }

  #buffered(subscription: Subscription): Buffered {
    let buffered = this.#buffers.get(subscription.id);
    if (!buffered) {
      const capacity = packCapacity(batchSizeOf(subscription));
      const round = ROUND_REQUESTS * batchSizeOf(subscription);
      const runs: Buffered['runs'] = [{ category: 'dead', entries: [] }];
      buffered = { live: 0, backfill: 0, dead: 0, runs, subscription, capacity, round, bytes: 0, invalid: 0 };
      this.#buffers.set(subscription.id, buffered);
    }
    return buffered;
  }
}

/** The lane's gaps with these events added: to the last gap if that is still open, or else as a new one. */
function gapsWith({ gaps, gapOpen }: Lane, { fromUs, toUs, count }: Missed): Lane['gaps'] {
  const open = gapOpen ? gaps.at(-1) : undefined;
  const gap = {
    from: open?.from ?? isoTime(fromUs / 1000),
    to: isoTime(toUs / 1000),
    count: (open?.count ?? 0) + count,
  };
  return [...(open ? gaps.slice(0, -1) : gaps), gap].slice(-MAX_GAPS);
}

function recordGap(lane: Lane, missed: Missed): void {
  lane.gaps = gapsWith(lane, missed);
  lane.gapOpen = true;
  lane.counters.matched += missed.count;
  lane.counters.discarded += missed.count;
}
