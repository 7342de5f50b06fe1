import type { Database } from '../../storage/database.ts';

/** A reconnect takes less, and so writes no row. */
const STORED_AFTER_MS = 60_000;

/** Remembers since when each stream has been down. Connections forget that at a restart, which is no recovery. */
export class Downtime {
  readonly #db: Database;
  #stored: Record<string, number>;

  constructor(db: Database) {
    this.#db = db;
    this.#stored = db.load<Record<string, number>>('downtime') ?? {};
  }

  /** For a stream that this object has seen down from `seenMs` on. */
  sinceMs(name: string, seenMs: number): number {
    return Math.min(seenMs, this.#stored[name] ?? seenMs);
  }

  /** Takes all streams, each with the time from which it has been seen down, if it is. */
  note(streams: [name: string, seenMs: number | null][], nowMs: number): void {
    const down = streams.map(([name, seenMs]) => [name, seenMs === null ? nowMs : this.sinceMs(name, seenMs)] as const);
    const lasting = Object.fromEntries(down.filter(([, sinceMs]) => nowMs - sinceMs >= STORED_AFTER_MS));
    if (JSON.stringify(lasting) !== JSON.stringify(this.#stored)) this.#db.save('downtime', lasting);
    this.#stored = lasting;
  }
}
