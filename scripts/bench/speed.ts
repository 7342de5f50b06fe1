import { setTimeout as sleep } from 'node:timers/promises';
import { firehoseFrame } from '../../src/cli/simulator/frames.ts';
import { startNetwork } from '../../src/cli/simulator/network.ts';
import { accountDid, cidOf, traffic } from '../../src/cli/simulator/traffic.ts';
import { inspect } from '../lab/inspector.ts';
import type { Vars } from '../lab/runtime.ts';
import { until } from '../lab/until.ts';
import { median } from './report.ts';
import { PATIENT, type Station, startStation } from './station.ts';

/** Each function is one run of one measure, on a runtime of its own. */

const BATCHED = { WEBHOOK_BATCH_SIZE: '500' };
/** Stream time passes as in a surge of 2,000 events a second. */
const SPACING_US = 500;
const POST = 'app.bsky.feed.post';
const ONE_PERCENT = 'app.bsky.graph.block';

export function* events(count: number, spacingUs = SPACING_US): Generator<string> {
  const next = traffic(1);
  const endUs = Date.now() * 1000;
  for (let left = count; left > 0; left--) yield next(endUs - left * spacingUs);
}

/** Holds events back until all are made, so that making them is not timed. */
function load({ upstream }: Station, count: number, spacingUs?: number): void {
  upstream.mute();
  upstream.publish(events(count, spacingUs));
}

async function secondsUntil(start: () => unknown, isDone: () => unknown): Promise<number> {
  const startMs = performance.now();
  await start();
  await until(isDone, PATIENT);
  return (performance.now() - startMs) / 1000;
}

async function rateOf(station: Station, count: number): Promise<number> {
  const release = () => station.upstream.mute(false);
  return count / (await secondsUntil(release, () => station.delivered >= count));
}

async function readingRate(station: Station, count: number): Promise<number> {
  const isRead = async () => (await station.stats()).totalReceived >= count;
  return count / (await secondsUntil(() => station.upstream.mute(false), isRead));
}

export async function plainRate(count: number): Promise<number> {
  await using station = await startStation('yardstick', {}, { consumerBatchSize: 10 });
  load(station, count);
  return await rateOf(station, count);
}

/** `count` must be whole packs, since it has no timer to store a part of one. */
export async function bareBatchedRate(count: number): Promise<number> {
  await using station = await startStation('bare');
  load(station, count);
  return await rateOf(station, count);
}

export async function ceilingRate(count: number): Promise<number> {
  await using station = await startStation('yardstick', { WEBHOOK_URL: '' });
  load(station, count);
  return await readingRate(station, count);
}

export async function loneEventMs(): Promise<number> {
  await using station = await startStation('jetbridge');
  const times: number[] = [];
  for (const event of events(7)) {
    // The quiet spell: longer than the flush interval.
    await sleep(1200);
    const sentMs = performance.now();
    station.upstream.publish([event]);
    await until(() => station.delivered > times.length);
    times.push(station.lastMs - sentMs);
  }
  return median(times);
}

/** Adds 99 subscriptions that take nothing, and have to look at the busiest collections to find that out. */
async function addCrowd(station: Station): Promise<void> {
  const absent = (index: number) => accountDid(1e6 + index);
  const sorts = [
    (index: number) => ({ collections: [`com.example.app${index}.*`] }),
    (index: number) => ({ collections: ['*'], dids: [absent(index)] }),
    (index: number) => ({ collections: [POST], keywords: [`topic${index}`, `#tag${index}`] }),
    (index: number) => ({ collections: ['app.bsky.feed.*'], references: [absent(index)] }),
    (index: number) => ({ collections: [POST], where: [{ path: 'langs', op: 'contains', value: `x${index}` }] }),
  ];
  const filters = [
    { collections: ['*'], dids: Array.from({ length: 10_000 }, (_, index) => absent(index)) },
    { collections: ['*'], keywords: Array.from({ length: 1000 }, (_, index) => `${cidOf(index).slice(-9, -2)}q`) },
    ...Array.from({ length: 97 }, (_, index) => sorts[index % sorts.length]?.(index)),
  ];
  for (const [index, filter] of filters.entries()) {
    const destination = { type: 'webhook', url: station.receiver.origin };
    await station.call('PUT', `/subscriptions/s${index}`, { destination, filter });
  }
}

/** What is both timed and profiled. `prepare` does the untimed work, and gives the run, which gives the rate. */
export interface Workload {
  vars: Vars;
  prepare(station: Station): Promise<() => Promise<number>>;
}

const delivering = (count: number, vars: Vars, setUp?: (station: Station) => Promise<void>): Workload => ({
  vars,
  async prepare(station) {
    await setUp?.(station);
    load(station, count);
    return () => rateOf(station, count);
  },
});

const readingFirehose = (count: number): Workload => ({
  vars: { SOURCE: 'firehose', JETSTREAM_COLLECTIONS: ONE_PERCENT },
  async prepare(station) {
    station.upstream.mute();
    for (const text of events(count))
      station.upstream.publishFrame(await firehoseFrame(text, station.upstream.nextSeq));
    // It ends when the last frame is read: the wait for the last flush is no part of a rate.
    return () => readingRate(station, count);
  },
});

export const WORKLOADS = {
  single: delivering(30_000, {}),
  batched: delivering(200_000, BATCHED),
  crowded: delivering(200_000, BATCHED, addCrowd),
  firehose: readingFirehose(200_000),
};

export async function workloadRate({ vars, prepare }: Workload, script?: string): Promise<number> {
  await using station = await startStation('jetbridge', vars, { script });
  const run = await prepare(station);
  return await run();
}

/** The rate, the largest heap seen on the way (garbage included), and what is left after collecting. */
export async function longRun(count: number): Promise<{ rate: number; peakMb: number; liveMb: number }> {
  await using station = await startStation('jetbridge', BATCHED, { inspect: true });
  using inspector = await inspect(station.runtime);
  // At 1,000 a second, so that the shorter run fills the minute of recent ids too.
  load(station, count, 1000);
  let peakMb = 0;
  const sampler = setInterval(async () => {
    peakMb = Math.max(await inspector.heapMb(), peakMb);
  }, 250);
  const rate = await rateOf(station, count);
  clearInterval(sampler);
  return { rate, peakMb, liveMb: await inspector.liveHeapMb() };
}

export async function drainSeconds(count: number): Promise<number> {
  await using station = await startStation('jetbridge', BATCHED);
  await station.call('POST', '/subscriptions/default/pause');
  load(station, count);
  await readingRate(station, count);
  const resume = () => station.call('POST', '/subscriptions/default/resume');
  return await secondsUntil(resume, () => station.delivered >= count);
}

/** The live heap after a backfill of this many records, a thousand to an account. */
export async function backfillHeapMb(count: number): Promise<number> {
  await using network = await startNetwork();
  const value = JSON.stringify({ $type: POST, text: 'an old post '.repeat(20) });
  const records = Array.from({ length: 1000 }, (_, index) => ({ rkey: `r${index}`, cid: cidOf(index), value }));
  for (let index = 0; index < count / 1000; index++)
    network.add({ did: accountDid(index), records: { [POST]: records } });
  await using station = await startStation('metered', { ...BATCHED, LAB_OUTSIDE: network.origin }, { inspect: true });
  using inspector = await inspect(station.runtime);
  await station.call('POST', '/backfills', { subscription: 'default', collections: [POST] });
  await until(() => station.delivered >= count, PATIENT);
  return await inspector.liveHeapMb();
}
