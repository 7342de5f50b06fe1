import { runInDurableObject } from 'cloudflare:test';
import { env } from 'cloudflare:workers';
import { Database } from '../../src/storage/database.ts';

/** Runs `work` on the SQLite of a new Durable Object. `reopen` stands for a restart. */
export function withDatabase(work) {
  const stub = env.JETSTREAM_PROCESSOR.get(env.JETSTREAM_PROCESSOR.newUniqueId());
  return runInDurableObject(stub, (_, { storage }) => work(new Database(storage), () => new Database(storage)));
}
