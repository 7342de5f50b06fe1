import { logLine } from '../base/console.ts';
import { messageOf } from '../base/errors.ts';
import { MIGRATIONS } from './migrations.ts';
import { DatabaseFull, isFull, Room } from './room.ts';

const MAX_BINDINGS = 100;

/**
 * Runs statements on the object's SQLite. Its users keep copies of rows in memory, and a failed statement leaves the
 * two apart. So the first failure aborts `signal` and closes this instance for good, and everything built on it is
 * rebuilt from storage.
 */
export class Database {
  readonly #storage: DurableObjectStorage;
  readonly #room: Room;
  readonly #life = new AbortController();
  readonly signal = this.#life.signal;
  /** The format that was found, before any migration; 0 for a new database. */
  readonly foundFormat: number;
  /** As they are billed, since it was opened. */
  rowsWritten = 0;
  #neededBytes = 0;

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage;
    this.#room = new Room(storage);
    this.run('CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID');
    const format = this.load<number>('format') ?? 0;
    this.foundFormat = format;
    if (format > MIGRATIONS.length) {
      throw new Error(`The stored data has format ${format}, which is newer than this release. Deploy a newer one.`);
    }
    MIGRATIONS.slice(format).forEach((migration, index) => {
      this.transaction(() => {
        this.run(migration);
        this.save('format', format + index + 1);
      });
    });
  }

  /** Without the pages that are free again. */
  get bytes(): number {
    return this.#storage.sql.databaseSize;
  }

  /**
   * For a write that makes the database grow, as part of so many bytes in all. It fails unless room is left to spare.
   * Its large rows must be written with `AS_SEVERAL_ROWS`.
   */
  grow(bytes: number, write: () => void): void {
    this.#neededBytes = bytes;
    write();
    if (this.obstacle()) throw new DatabaseFull(bytes);
  }

  /** Says so if there is no room for this much, and some to spare. */
  obstacle(bytes = 0): DatabaseFull | undefined {
    return this.#room.has(bytes) ? undefined : new DatabaseFull(bytes);
  }

  all<Row>(query: string, ...bindings: SqlStorageValue[]): Row[] {
    return this.#guard(() => {
      const cursor = this.#storage.sql.exec(query, ...bindings);
      const rows = cursor.toArray() as Row[];
      this.rowsWritten += cursor.rowsWritten;
      return rows;
    });
  }

  one<Row>(query: string, ...bindings: SqlStorageValue[]): Row | undefined {
    return this.all<Row>(query, ...bindings)[0];
  }

  run(query: string, ...bindings: SqlStorageValue[]): void {
    this.all(query, ...bindings);
  }

  /** For a statement with `VALUES ?`, which stands for these rows. It spares a call into the runtime for each. */
  runWithRows(query: string, rows: SqlStorageValue[][]): void {
    const width = rows[0]?.length ?? 1;
    const [marks, step] = [`(${Array(width).fill('?')})`, Math.floor(MAX_BINDINGS / width)];
    const queryFor = (count: number) => query.replace('VALUES ?', `VALUES ${Array(count).fill(marks)}`);
    const whole = rows.length >= step ? queryFor(step) : '';
    for (let from = 0; from < rows.length; from += step) {
      const some = rows.slice(from, from + step);
      this.run(some.length === step ? whole : queryFor(some.length), ...([] as SqlStorageValue[]).concat(...some));
    }
  }

  /** The parsed `value` column of each row. */
  values<Value>(query: string, ...bindings: SqlStorageValue[]): Value[] {
    return this.all<{ value: string }>(query, ...bindings).map((row) => JSON.parse(row.value));
  }

  load<Value>(key: string): Value | undefined {
    return this.values<Value>('SELECT value FROM state WHERE key = ?', key)[0];
  }

  save(key: string, value: unknown): void {
    this.run('INSERT OR REPLACE INTO state VALUES (?, ?)', key, JSON.stringify(value));
  }

  /** Any throw counts as a storage failure, so check a request before starting one. */
  transaction<Result>(work: () => Result): Result {
    return this.#guard(() => this.#storage.transactionSync(work));
  }

  fail(error: unknown): void {
    if (this.signal.aborted) return;
    logLine('error', 'storage', messageOf(error));
    this.#life.abort(error);
  }

  #guard<Result>(work: () => Result): Result {
    this.signal.throwIfAborted();
    try {
      return work();
    } catch (error) {
      const failure = isFull(error) ? new DatabaseFull(this.#neededBytes) : error;
      this.fail(failure);
      throw failure;
    }
  }
}
