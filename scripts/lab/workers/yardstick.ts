import { DurableObject } from 'cloudflare:workers';
import { consumeRequest, queueOf } from './modelled.ts';

/**
 * What jetbridge is measured against. With WEBHOOK_URL it is "plain", the usual design: a queue message and a POST
 * for each event. Without, it is "ceiling": an object that only receives and parses.
 */
interface Env {
  JETSTREAM_PROCESSOR: DurableObjectNamespace<JetstreamProcessor>;
  JETSTREAM_QUEUE: Queue;
  JETSTREAM_URL: string;
  WEBHOOK_URL?: string;
}

export class JetstreamProcessor extends DurableObject<Env> {
  #socket: WebSocket | undefined;
  #totalReceived = 0;

  stats() {
    this.#socket ??= this.#connect();
    return { totalReceived: this.#totalReceived };
  }

  #connect(): WebSocket {
    const socket = new WebSocket(this.env.JETSTREAM_URL);
    socket.addEventListener('message', async ({ data }) => {
      const event: unknown = JSON.parse(String(data));
      this.#totalReceived++;
      if (this.env.WEBHOOK_URL) await queueOf(this.env, 'JETSTREAM_QUEUE').send(event);
    });
    return socket;
  }
}

async function queue({ messages }: MessageBatch, { WEBHOOK_URL = '' }: Env): Promise<void> {
  const headers = { 'Content-Type': 'application/json' };
  await Promise.all(
    messages.map(async (message) => {
      const response = await fetch(WEBHOOK_URL, { method: 'POST', headers, body: JSON.stringify(message.body) });
      if (response.ok) message.ack();
      else message.retry();
    }),
  );
}

export default {
  async fetch(request, env) {
    if (request.url.endsWith('/lab/consume')) return consumeRequest(request, (batch) => queue(batch, env));
    return Response.json(await env.JETSTREAM_PROCESSOR.getByName('main').stats());
  },
  async scheduled(_, env) {
    await env.JETSTREAM_PROCESSOR.getByName('main').stats();
  },
  queue,
} satisfies ExportedHandler<Env>;
