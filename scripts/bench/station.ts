import { join } from 'node:path';
import { ROOT } from '../../src/cli/local/package-root.ts';
import { type Call, type Reply, serve } from '../../src/cli/simulator/loopback.ts';
import { Upstream } from '../../src/cli/simulator/upstream.ts';
import { bundleWorker } from '../lab/bundle.ts';
import { Runtime, type RuntimeOptions, type Vars } from '../lab/runtime.ts';
import { until } from '../lab/until.ts';

const ENTRIES = {
  jetbridge: 'src/index.ts',
  metered: 'scripts/lab/workers/metered.ts',
  yardstick: 'scripts/lab/workers/yardstick.ts',
  bare: 'scripts/lab/workers/bare.ts',
};
export const PATIENT = { timeoutMs: 600_000, everyMs: 5 };

const ID_IN_BATCH = Buffer.from(':"evt_');

function eventsIn(body: Buffer): number {
  let count = 0;
  for (let at = body.indexOf(ID_IN_BATCH); at >= 0; at = body.indexOf(ID_IN_BATCH, at + 1)) count++;
  return Math.max(1, count);
}

/** A Worker between the simulator and a receiver that counts. Settings are the defaults unless given. */
export async function startStation(
  worker: keyof typeof ENTRIES,
  vars: Vars = {},
  options: Partial<Omit<RuntimeOptions, 'vars'>> = {},
) {
  const stack = new AsyncDisposableStack();
  const tally = { delivered: 0, lastMs: 0, answer: (_call: Call): Reply | Promise<Reply> => 200 };
  const receiver = stack.use(
    await serve(async (call) => {
      const reply = await tally.answer(call);
      if (reply === 200) tally.delivered += eventsIn(call.bytes);
      tally.lastMs = performance.now();
      return reply;
    }),
  );
  const upstream = stack.use(await Upstream.start());
  const addresses = { JETSTREAM_URL: upstream.url(), FIREHOSE_URL: upstream.url('firehose') };
  const all = { ...addresses, WEBHOOK_URL: receiver.origin, JETSTREAM_COLLECTIONS: '*', ...vars };
  const script = options.script ?? (await bundleWorker(join(ROOT, ENTRIES[worker])));
  const runtime = stack.use(await Runtime.start({ ...options, script, vars: all }));
  await until(() => upstream.open.length === 1);

  async function call<Answer>(method: string, path: string, body?: object): Promise<Answer> {
    const response = await fetch(runtime.origin + path, { method, body: JSON.stringify(body) });
    if (!response.ok) throw new Error(`${method} ${path}: ${await response.text()}`);
    return (await response.json()) as Answer;
  }

  return Object.assign(tally, {
    upstream,
    runtime,
    receiver,
    call,
    stats: () =>
      call<{ totalReceived: number; delivery: Record<'pending' | 'delivered' | 'dead', number> }>('GET', '/stats'),
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  });
}

export type Station = Awaited<ReturnType<typeof startStation>>;
