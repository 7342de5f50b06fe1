import { DatabaseSync, type SQLInputValue, type StatementSync } from 'node:sqlite';

type Row = Record<string, unknown>;

/** A Durable Object's SQLite, in memory. It outlives the object. */
export class Storage implements Disposable {
  /** Without index entries, which Cloudflare also bills. */
  rowsWritten = 0;
  queries = 0;
  readonly #db = new DatabaseSync(':memory:');
  readonly #statements = new Map<string, StatementSync>();

  get bytes(): number {
    const size = 'SELECT (page_count - freelist_count) * 4096 AS bytes FROM pragma_page_count, pragma_freelist_count';
    return Number(this.#prepared(size).get()?.bytes);
  }

  /** What one life of the object sees. `beforeWrite` may throw. */
  open(beforeWrite: () => void) {
    const bytes = () => this.bytes;
    return {
      sql: {
        exec: (query: string, ...bindings: unknown[]) => {
          if (!/^(SELECT|CREATE TABLE IF)/.test(query)) beforeWrite();
          try {
            return this.#exec(query, bindings);
          } catch (error) {
            // Node leaves out the name by which the runtime reports it.
            throw /disk is full/.test(String(error)) ? new Error('database or disk is full: SQLITE_FULL') : error;
          }
        },
        get databaseSize() {
          return bytes();
        },
      },
      transactionSync: <Result>(work: () => Result): Result => {
        this.#prepared('SAVEPOINT work').run();
        const { rowsWritten } = this;
        try {
          return work();
        } catch (error) {
          this.#prepared('ROLLBACK TO work').run();
          this.rowsWritten = rowsWritten;
          throw error;
        } finally {
          this.#prepared('RELEASE work').run();
        }
      },
      kv: new Map(),
    };
  }

  /** Stands for the platform's limit. */
  limitTo(bytes: number): void {
    this.#db.exec(`PRAGMA max_page_count = ${Math.floor(bytes / 4096)}`);
  }

  /** For a test that looks inside. */
  all(query: string): Row[] {
    return this.#db.prepare(query).all();
  }

  [Symbol.dispose](): void {
    this.#db.close();
  }

  #exec(query: string, bindings: unknown[]) {
    const values = bindings.map((value) => (value instanceof ArrayBuffer ? new Uint8Array(value) : value));
    let [rows, rowsWritten] = [[] as Row[], 0];
    this.queries++;
    if (query.includes(';')) this.#db.exec(query);
    else if (query.startsWith('SELECT') || query.includes('RETURNING')) {
      rows = this.#prepared(query).all(...(values as SQLInputValue[]));
      rowsWritten = query.startsWith('SELECT') ? 0 : rows.length;
    } else rowsWritten = Number(this.#prepared(query).run(...(values as SQLInputValue[])).changes);
    for (const row of rows) {
      for (const name in row) if (row[name] instanceof Uint8Array) row[name] = row[name].buffer;
    }
    this.rowsWritten += rowsWritten;
    return { toArray: () => rows, rowsWritten };
  }

  #prepared(query: string): StatementSync {
    const statement = this.#statements.get(query) ?? this.#db.prepare(query);
    this.#statements.set(query, statement);
    return statement;
  }
}
