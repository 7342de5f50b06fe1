import { AsyncLocalStorage } from 'node:async_hooks';
import type { Env } from '../../../src/settings/env.ts';
import { kindOfBinding } from '../../../src/subscriptions/fields/table-fields.ts';
import { type Faults, zeroUsage } from '../faults.ts';
import { queueOf } from './modelled.ts';

/** Locally the object and the consumer share an isolate, and so these. */
export const lab = { faults: {} as Faults, usage: zeroUsage(), unconsumed: 0, databaseBytes: 0 };

export const invocation = new AsyncLocalStorage<{ requests: number }>();

const PAGE_BYTES = 4096;
const BILLED_BYTES = 64_000;
const METADATA_BYTES = 100;

function watchedQueue(queue: Pick<Queue, 'sendBatch'>) {
  const sendBatch = async (messages: MessageSendRequest[]) => {
    if (lab.faults.queue === 'refuse') throw new Error('Queue sendBatch failed: overloaded (10250)');
    for (const { body } of messages) {
      // A write, a read and a delete, each by size.
      lab.usage.queueOperations += 3 * Math.ceil((JSON.stringify(body).length + METADATA_BYTES) / BILLED_BYTES);
      lab.usage.queueMessages++;
      lab.unconsumed++;
    }
    if (lab.faults.queue === 'twice') await queue.sendBatch(messages);
    if (lab.faults.queue !== 'lose') await queue.sendBatch(messages);
  };
  return { sendBatch, send: (body: unknown) => sendBatch([{ body }]) };
}

function watchedKv(kv: KVNamespace) {
  const watch =
    (method: 'get' | 'put', meter: 'kvReads' | 'kvWrites') =>
    async (...args: unknown[]) => {
      lab.usage[meter]++;
      if (lab.faults.kvDown) throw new Error(`KV ${method} failed: 500`);
      return Reflect.apply(kv[method], kv, args);
    };
  return { get: watch('get', 'kvReads'), put: watch('put', 'kvWrites') };
}

const watchedD1 = (db: D1Database) => ({
  prepare: (query: string) => db.prepare(query),
  async batch(statements: D1PreparedStatement[]) {
    const results = await db.batch(statements);
    for (const { meta } of results) {
      lab.usage.d1RowsRead += meta.rows_read;
      lab.usage.d1RowsWritten += meta.rows_written;
    }
    return results;
  },
});

/** Throws if this call of the object is one that is to fail. */
function reach(method: string): void {
  const { unreachable = {} } = lab.faults;
  if (!unreachable[method]) return;
  unreachable[method]--;
  throw new Error('Durable Object reset because its code was updated.');
}

/** Calls on a session are not billed. */
const watchedSession = (session: Disposable & Record<'next' | 'tell', (report: unknown) => unknown>) => ({
  async next(report: unknown) {
    reach('next');
    return session.next(report);
  },
  async tell(report: unknown) {
    reach('tell');
    return session.tell(report);
  },
  [Symbol.dispose]: () => session[Symbol.dispose](),
});

function watchedObjects(objects: DurableObjectNamespace) {
  const call =
    (stub: DurableObjectStub, method: string) =>
    async (...args: unknown[]) => {
      // Reading the counters is the lab's doing, not the workload's.
      if (method !== 'snapshot' && !(method === 'tellOwner' && args.length > 0)) lab.usage.objectRequests++;
      reach(method);
      const result = await Reflect.apply(Reflect.get(stub, method), stub, args);
      return method === 'join' ? watchedSession(result as Parameters<typeof watchedSession>[0]) : result;
    };
  return {
    idFromName: (name: string) => objects.idFromName(name),
    get: (id: DurableObjectId) => new Proxy({}, { get: (_, method) => call(objects.get(id), String(method)) }),
  };
}

const cache = new WeakMap<Env, Env>();

/** The same bindings, metered and able to fail. */
export function watched(env: Env): Env {
  const wrapped =
    cache.get(env) ??
    ({
      ...env,
      JETSTREAM_QUEUE: watchedQueue(queueOf(env, 'JETSTREAM_QUEUE')),
      JETSTREAM_SLOW_QUEUE: watchedQueue(queueOf(env, 'JETSTREAM_SLOW_QUEUE')),
      RECEIPTS: watchedKv(env.RECEIPTS),
      ...(kindOfBinding(env, 'DB') === 'D1' && { DB: watchedD1(Reflect.get(env, 'DB')) }),
      JETSTREAM_PROCESSOR: watchedObjects(env.JETSTREAM_PROCESSOR),
    } as unknown as Env);
  cache.set(env, wrapped);
  return wrapped;
}

export function watchStorage(storage: DurableObjectStorage): void {
  const exec = storage.sql.exec.bind(storage.sql);
  const setAlarm = storage.setAlarm.bind(storage);
  Reflect.set(storage.sql, 'exec', (query: string, ...bindings: unknown[]) => {
    if (lab.faults.storageDown && !query.startsWith('SELECT') && !query.includes('IF NOT EXISTS')) {
      throw new Error('Exceeded allowed rows written in Durable Objects free tier.');
    }
    const { databaseBytes } = lab.faults;
    if (databaseBytes) Reflect.get(storage.sql, 'setMaxPageCountForTest').call(storage.sql, databaseBytes / PAGE_BYTES);
    const cursor = exec(query, ...bindings);
    const rows = cursor.toArray();
    lab.usage.rowsRead += cursor.rowsRead;
    lab.usage.rowsWritten += cursor.rowsWritten;
    return { toArray: () => rows, rowsWritten: cursor.rowsWritten };
  });
  Reflect.set(storage, 'setAlarm', (atMs: number) => {
    lab.databaseBytes = storage.sql.databaseSize;
    lab.usage.rowsWritten++;
    return setAlarm(atMs - (lab.faults.clockAheadMs ?? 0));
  });
}
