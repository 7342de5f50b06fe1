import type { QueueMessage } from '../storage/tickets.ts';

/** The bindings of `wrangler.jsonc`. Settings sit beside them and are read by `readSettings`. */
export interface Env {
  JETSTREAM_PROCESSOR: DurableObjectNamespace;
  JETSTREAM_QUEUE: Queue<QueueMessage>;
  JETSTREAM_SLOW_QUEUE: Queue<QueueMessage>;
  RECEIPTS: KVNamespace;
}
