import { AsyncLocalStorage } from 'node:async_hooks';

/** A Worker's side of the model of Cloudflare, which is on while `LAB_QUEUES` is set. See `../queue-model.ts`. */

const CONNECTIONS = 6;
const directFetch = fetch.bind(globalThis);
const invocation = new AsyncLocalStorage<{ free: number; waiting: (() => void)[] }>();

/** An invocation has six requests awaiting headers. More are not refused: they wait. */
globalThis.fetch = async (input, init) => {
  const connections = invocation.getStore();
  if (!connections) return directFetch(input, init);
  if (connections.free > 0) connections.free--;
  else await new Promise<void>((resolve) => connections.waiting.push(resolve));
  try {
    return await directFetch(input, init);
  } finally {
    const next = connections.waiting.shift();
    if (next) next();
    else connections.free++;
  }
};

/** The queue behind a binding: the model's if it is on. */
export function queueOf(env: object, binding: string): Pick<Queue, 'send' | 'sendBatch'> {
  const origin: unknown = Reflect.get(env, 'LAB_QUEUES');
  if (!origin) return Reflect.get(env, binding);
  const send = async (bodies: unknown[]) => {
    await (await directFetch(`${origin}/${binding}`, { method: 'POST', body: JSON.stringify(bodies) })).text();
    return { metadata: { metrics: { backlogCount: 0, backlogBytes: 0 } } };
  };
  return { send: (body) => send([body]), sendBatch: (messages) => send(Array.from(messages, ({ body }) => body)) };
}

/** Answers `POST /lab/consume`: one invocation of the consumer. */
export async function consumeRequest(request: Request, consume: (batch: MessageBatch) => unknown): Promise<Response> {
  const queued = await request.json<{ body: unknown; attempts: number }[]>();
  const verdicts: (number | null)[] = queued.map(() => null);
  const messages = queued.map((message, index) => ({
    ...message,
    ack() {},
    retry({ delaySeconds = 0 } = {}) {
      verdicts[index] = delaySeconds;
    },
  }));
  await invocation.run({ free: CONNECTIONS, waiting: [] }, () => consume({ messages } as unknown as MessageBatch));
  return Response.json(verdicts);
}
