import { DurableObject } from 'cloudflare:workers';
import { compressed, expanded } from '../../../src/base/compress.ts';
import { eventId } from '../../../src/events/event.ts';
import { readV1 } from '../../../src/events/v1-event.ts';

/**
 * The yardstick "bare": only the steps that no durable design can leave out. It parses each event, makes its id, stores
 * it compressed, and has a consumer post it in a batch. It has no filter, cursor, order, retry or check for repeats.
 */
interface Env {
  JETSTREAM_PROCESSOR: DurableObjectNamespace<JetstreamProcessor>;
  JETSTREAM_QUEUE: Queue;
  JETSTREAM_URL: string;
  WEBHOOK_URL: string;
}

type Pack = { ids: string; data: ArrayBuffer; bytes: number };

const [RUN, BATCH, PACK] = [400, 500, 2000];
const NEWLINE = 10;
const encoder = new TextEncoder();

export class JetstreamProcessor extends DurableObject<Env> {
  #socket: WebSocket | undefined;
  readonly #run: string[] = [];
  readonly #texts: string[] = [];
  readonly #ids: string[] = [];
  readonly #scratch = new Uint8Array(3_000_000);
  #stored = 0;
  #handed = 0;
  #hasConsumer = false;

  start(): void {
    if (this.#socket) return;
    this.ctx.storage.sql.exec('CREATE TABLE packs (id INTEGER PRIMARY KEY, ids TEXT, data BLOB, bytes INTEGER)');
    this.#socket = new WebSocket(this.env.JETSTREAM_URL);
    this.#socket.addEventListener('message', ({ data }) => this.#run.push(String(data)) === RUN && this.#read());
  }

  /** The pack before it has been delivered. */
  next(): Pack | undefined {
    const { sql } = this.ctx.storage;
    sql.exec('DELETE FROM packs WHERE id = ?', this.#handed);
    this.#hasConsumer = this.#handed < this.#stored;
    return this.#hasConsumer ? sql.exec<Pack>('SELECT * FROM packs WHERE id = ?', ++this.#handed).one() : undefined;
  }

  #read(): void {
    for (const text of this.#run.splice(0)) {
      for (const event of readV1(text).events) this.#ids.push(eventId(event));
      this.#texts.push(text);
    }
    if (this.#texts.length < PACK) return;
    const { written } = encoder.encodeInto(`${this.#texts.splice(0).join('\n')}\n`, this.#scratch);
    const [ids, data] = [this.#ids.splice(0).join(' '), compressed(this.#scratch.subarray(0, written))];
    this.ctx.storage.sql.exec('INSERT INTO packs VALUES (?, ?, ?, ?)', ++this.#stored, ids, data, written);
    if (!this.#hasConsumer) void this.env.JETSTREAM_QUEUE.send('wake');
    this.#hasConsumer = true;
  }
}

function* batchesOf({ ids, data, bytes }: Pack): Generator<Uint8Array> {
  const [lines, all] = [expanded(new Uint8Array(data), bytes), ids.split(' ')];
  const bodies = new Uint8Array(bytes + 2 * ids.length);
  let [from, start, at] = [0, 0, 0];
  const add = (ascii: string) => {
    for (let index = 0; index < ascii.length; index++) bodies[at++] = ascii.charCodeAt(index);
  };
  for (const [index, id] of all.entries()) {
    const end = lines.indexOf(NEWLINE, from);
    add(index % BATCH === 0 ? '{"events":[' : ',');
    bodies.set(lines.subarray(from, end - 1), at);
    [at, from] = [at + end - 1 - from, end + 1];
    for (const part of [',"id":"', id, '"}']) add(part);
    if ((index + 1) % BATCH !== 0) continue;
    add(']}');
    yield bodies.subarray(start, at);
    start = at;
  }
}

export default {
  async scheduled(_, env) {
    await env.JETSTREAM_PROCESSOR.getByName('main').start();
  },
  async queue(_, env) {
    const object = env.JETSTREAM_PROCESSOR.getByName('main');
    for (let pack = await object.next(); pack; pack = await object.next())
      await Promise.all(Array.from(batchesOf(pack), (body) => fetch(env.WEBHOOK_URL, { method: 'POST', body })));
  },
} satisfies ExportedHandler<Env>;
