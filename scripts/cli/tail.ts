import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { WebSocket } from 'ws';
import { tryParse } from '../../src/base/json.ts';
import { count } from '../../src/base/plain.ts';
import type { Stats } from './answers.ts';
import { wholeNumber } from './arguments.ts';
import { Client, refusal } from './client.ts';
import { describeEvent, say, sayJsonText, warn } from './output.ts';

const MAX_RECONNECT_MS = 15_000;
const PING_MS = 20_000;

/** Prints events until the socket ends. Resolves with whether it ever opened; rejects if coming back cannot help. */
function watch(client: Client): Promise<boolean> {
  const { promise, resolve, reject } = Promise.withResolvers<boolean>();
  const socket = new WebSocket(`${client.origin}/tail`, { headers: client.headers, handshakeTimeout: PING_MS });
  let [opened, heard] = [false, true];
  // A laptop that wakes from sleep holds a dead socket that looks open.
  const watchdog = setInterval(() => {
    if (!heard) socket.terminate();
    else if (opened) socket.ping();
    heard = false;
  }, PING_MS);
  const hear = () => {
    heard = true;
  };
  socket.on('pong', hear).on('message', hear);
  socket.on('open', () => {
    opened = true;
    warn(`Watching ${client.origin}: matched events, sampled above 25 a second.`);
  });
  socket.on('message', (data) => {
    if (client.json) sayJsonText(String(data));
    else say(`${new Date().toTimeString().slice(0, 8)} ${describeEvent(tryParse(String(data)))}`);
  });
  socket.on('unexpected-response', async (_, response) => {
    const { statusCode = 0 } = response;
    const body = await response.toArray().catch(() => []);
    if (statusCode < 500) reject(refusal(statusCode, body.join(''), client.origin));
    socket.terminate();
  });
  // Every error is followed by a close.
  socket.on('error', () => {});
  socket.on('close', () => {
    clearInterval(watchdog);
    resolve(opened);
  });
  return promise;
}

/** The feed is a sample, so rates come from the counters. */
function showRates(client: Client, first: Stats, everyMs: number): Disposable {
  let before = { stats: first, atMs: Date.now() };
  return setInterval(async () => {
    const stats = await client.call<Stats>('GET', '/stats').catch(() => undefined);
    if (!stats) return;
    const rate = (pick: (stats: Stats) => number) =>
      `${((1000 * Math.max(0, pick(stats) - pick(before.stats))) / (Date.now() - before.atMs)).toFixed(1)}/s`;
    const [received, matched] = [rate((s) => s.totalReceived), rate((s) => s.totalEvents)];
    const delivered = rate((s) => s.delivery.delivered);
    warn(
      `-- received ${received}, matched ${matched}, delivered ${delivered}, ${count(stats.delivery.pending)} pending`,
    );
    before = { stats, atMs: Date.now() };
  }, everyMs);
}

async function tail(client: Client, seconds: number): Promise<void> {
  using _rates = showRates(client, await client.call<Stats>('GET', '/stats'), seconds * 1000);
  for (let failures = 0; ; failures++) {
    if (await watch(client)) failures = 0;
    if (failures === 0) warn('The connection ended. Reconnecting…');
    await sleep(Math.min(MAX_RECONNECT_MS, 250 * 2 ** failures));
  }
}

export function addTail(program: Command): void {
  program
    .command('tail')
    .description('print matched events as they come, with rates on standard error')
    .option('--interval <seconds>', 'how often to print rates', wholeNumber(1, 3600), 10)
    .action(({ interval }, command) => tail(new Client(command), interval));
}
