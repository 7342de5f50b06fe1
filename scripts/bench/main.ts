import { cpus, totalmem } from 'node:os';
import { Argument, program } from 'commander';
import { POSTGRES_BIN } from '../lab/postgres.ts';
import { QUEUE_RULES, type QueueRule } from '../lab/queue-model.ts';
import { bundleRelease, FORMAT_1, FORMAT_4 } from '../lab/releases.ts';
import { firstReadDay, plainDay, quietDay, socketDay, steadyDay } from './cost.ts';
import { keepUp } from './keep-up.ts';
import { accountRun, ledgerRuns } from './mirror.ts';
import { billed, dollarsAMonth, overFreeQuotas } from './prices.ts';
import { profile } from './profile.ts';
import { fixed, head, mediansOf, row, verdict } from './report.ts';
import * as speed from './speed.ts';
import { bareRate, tableRun } from './table.ts';
import * as verified from './verified.ts';

const { WORKLOADS } = speed;
const NETWORK_FRAMES_A_SECOND = 400;
const speedHead = () => head('Measure', 'Result', 'Must reach', 'Aim', 'Verdict');

async function receiver(): Promise<void> {
  const busy = { perSecond: NETWORK_FRAMES_A_SECOND, responseMs: 200 };
  const slow = { perSecond: 100, responseMs: 1000, seconds: 90, judgedSeconds: 30 };
  // Long enough for every consumer to be replaced.
  const ours = await keepUp('metered', { ...busy, seconds: 100, judgedSeconds: 65 }, { withQuick: true });
  const [plain, steady, local] = await Promise.all([
    keepUp('yardstick', busy, { consumerBatchSize: 10 }),
    keepUp('metered', slow),
    keepUp('metered', busy, { queueModel: false }),
  ]);
  const delivered = ({ rate, p99Seconds }: typeof ours) => `${fixed(rate)}/s, 99% within ${fixed(p99Seconds, 2)} s`;
  const keptUp = ({ rate }: typeof ours, offered: number) => rate >= offered * 0.95;
  const { quickSeconds: quick, p99Seconds: p99, messagesASecond: messages } = ours;
  const isKeptUp = keptUp(ours, busy.perSecond);
  speedHead();
  row(
    '400 events/s to a 200 ms receiver',
    delivered(ours),
    '1.5 s',
    '0.8 s',
    verdict(isKeptUp && p99 <= 1.5, p99 <= 0.8),
  );
  row(
    'Queue messages a second, start included',
    fixed(messages, 2),
    '2',
    '0.5',
    verdict(messages <= 2, messages <= 0.5),
  );
  const waits = `${fixed(quick, 2)} s; ${fixed(ours.steadyQuickSeconds, 2)} s once it is steady`;
  row('A quick subscription beside it waits', waits, '1.5 s', '0.5 s', verdict(quick <= 1.5, quick <= 0.5));
  row('Requests open at once', fixed(ours.mostOpen), 'at most 120', '', verdict(ours.mostOpen <= 120));
  row('100 events/s to a 1 s receiver', delivered(steady), '95%', '', verdict(keptUp(steady, slow.perSecond)));
  row('Yardstick: plain, 400 events/s to 200 ms', `${delivered(plain)}, ${plain.mostOpen} open at once`, '', '', '');
  row('The same load on the local queue', `${fixed(local.rate)}/s`, '', '', '');
}

async function queues(): Promise<void> {
  const load = { perSecond: 100, responseMs: 200, seconds: 120, judgedSeconds: 30 };
  const rules = Object.keys(QUEUE_RULES) as QueueRule[];
  const runs = await Promise.all(rules.map((queueRule) => keepUp('metered', load, { queueRule })));
  head('100 events/s, on a queue that adds a consumer for', 'Rate', '99% within', 'Messages a second', 'Verdict');
  for (const [index, { rate, p99Seconds, messagesASecond }] of runs.entries()) {
    const cells = [`${fixed(rate)}/s`, `${fixed(p99Seconds, 1)} s`, fixed(messagesASecond, 2)];
    row(rules[index] ?? '', ...cells, verdict(rate >= 95 && p99Seconds <= 3));
  }
}

async function rates(): Promise<void> {
  const first = await bundleRelease(FORMAT_1, 'src/index.ts');
  const { plain, ceiling, single, batched, bare, earlier, crowded, firehose, loneMs } = await mediansOf(async () => ({
    plain: await speed.plainRate(10_000),
    ceiling: await speed.ceilingRate(200_000),
    single: await speed.workloadRate(WORKLOADS.single),
    batched: await speed.workloadRate(WORKLOADS.batched),
    bare: await speed.bareBatchedRate(200_000),
    earlier: await speed.workloadRate(WORKLOADS.batched, first),
    crowded: await speed.workloadRate(WORKLOADS.crowded),
    firehose: await speed.workloadRate(WORKLOADS.firehose),
    loneMs: await speed.loneEventMs(),
  }));
  const ratio = (name: string, rate: number, to: [number, string], must: number, aim: number) => {
    const times = rate / to[0];
    const result = `${fixed(rate)}/s, ${fixed(times, times < 10 ? 2 : 1)} × ${to[1]}`;
    row(name, result, `${must} ×`, `${aim} ×`, verdict(times >= must, times >= aim));
  };
  speedHead();
  row('Yardstick: plain', `${fixed(plain)}/s`, '', '', '');
  row('Yardstick: ceiling', `${fixed(ceiling)}/s`, '', '', '');
  ratio('One event a POST', single, [plain, 'plain'], 2, 3);
  ratio('Batches of 500', batched, [plain, 'plain'], 24, 40);
  const yardstick = (name: string, rate: number) =>
    row(`Yardstick: ${name}`, `${fixed(rate)}/s, ${fixed(rate / plain, 1)} × plain`, '', '', '');
  yardstick('the same in format 1’s release', earlier);
  yardstick('the same by bare', bare);
  ratio('100 subscriptions, batches of 500', crowded, [batched, 'one subscription'], 0.5, 0.8);
  ratio('Firehose frames, 1% matching', firehose, [NETWORK_FRAMES_A_SECOND, 'the network'], 10, 50);
  row('A lone event', `${fixed(loneMs)} ms`, '250 ms', '50 ms', verdict(loneMs <= 250, loneMs <= 50));
}

async function scale(): Promise<void> {
  const m = await mediansOf(async () => {
    const [short, long] = [await speed.longRun(100_000), await speed.longRun(1_000_000)];
    return {
      shortRate: short.rate,
      shortPeak: short.peakMb,
      shortLive: short.liveMb,
      longRate: long.rate,
      longPeak: long.peakMb,
      longLive: long.liveMb,
      shortDrain: await speed.drainSeconds(30_000),
      longDrain: await speed.drainSeconds(300_000),
      shortBackfill: await speed.backfillHeapMb(10_000),
      longBackfill: await speed.backfillHeapMb(100_000),
    };
  });
  const pair = (long: number, short: number, unit: string, digits = 1) =>
    `${fixed(long, digits)}${unit} against ${fixed(short, digits)}${unit}`;
  const heap = (name: string, long: number, short: number) =>
    row(name, pair(long, short, ' MB'), 'within 25%, under 64 MB', '', verdict(long <= short * 1.25 && long < 64));
  const keptUp = verdict(m.longRate >= m.shortRate * 0.75);
  speedHead();
  row('1,000,000 events against 100,000: rate', pair(m.longRate, m.shortRate, '/s', 0), 'at most 25% less', '', keptUp);
  heap('The same: live heap', m.longLive, m.shortLive);
  row('The same: largest heap, garbage included', pair(m.longPeak, m.shortPeak, ' MB'), '', '', '');
  const drain = `${pair(m.longDrain, m.shortDrain, ' s', 2)}, ${fixed(m.longDrain / m.shortDrain, 1)} ×`;
  row('Draining 300,000 events against 30,000', drain, '12 ×', '', verdict(m.longDrain <= 12 * m.shortDrain));
  heap('Backfilling 100,000 records against 10,000: live heap', m.longBackfill, m.shortBackfill);
}

async function mirror(): Promise<void> {
  const { short, long } = await ledgerRuns(100_000, 1_000_000);
  const [paged, exported, large] = [
    await accountRun(20_000, { byPages: true }),
    await accountRun(20_000),
    await accountRun(200_000),
  ];
  const flat = (name: string, more: number, less: number, unit: string) =>
    row(
      name,
      `${fixed(more, 1)} ${unit} against ${fixed(less, 1)} ${unit}`,
      'within 25%',
      '',
      verdict(more <= less * 1.25),
    );
  const times = paged.seconds / exported.seconds;
  speedHead();
  flat('A ledger of 1,000,000 against 100,000: an event', long.eventUs, short.eventUs, 'µs');
  flat('The same: live heap', long.liveMb, short.liveMb, 'MB');
  row(
    'Each record of the larger',
    `${fixed(long.bytesARecord)} bytes, ${fixed(long.rowsARecord, 1)} rows written`,
    '',
    '',
    '',
  );
  row(
    '20,000 records by export against pages',
    `${fixed(exported.seconds, 1)} s against ${fixed(paged.seconds, 1)} s, ${fixed(times, 1)} ×`,
    '3 ×',
    '',
    verdict(times >= 3),
  );
  flat(
    `An export of 200,000 against 20,000, after ${large.pages} pages: live heap halfway`,
    large.liveMb,
    exported.liveMb,
    'MB',
  );
}

async function table(): Promise<void> {
  if (!POSTGRES_BIN) return console.log('No PostgreSQL server is installed, so tables are not measured.');
  const { webhook, rate, linked, bare } = await mediansOf(async () => ({
    webhook: await speed.workloadRate(WORKLOADS.batched),
    rate: (await tableRun(100_000)).rate,
    linked: (await tableRun(100_000, true)).rate,
    bare: await bareRate(100_000),
  }));
  const share = (part: number) => `${fixed(part)}/s, ${fixed((100 * part) / webhook)}% of the webhook’s`;
  speedHead();
  row('Yardstick: a webhook, in batches of 500', `${fixed(webhook)}/s`, '', '', '');
  row('Ceiling: a bare `pg` loop', share(bare), '', '', '');
  row('From stream to PostgreSQL', share(rate), '40%', '60%', verdict(rate >= 0.4 * webhook, rate >= 0.6 * webhook));
  row('The same, with links', share(linked), '', '', '');
  const [short, long] = [await tableRun(100_000), await tableRun(1_000_000)];
  const heaps = `${fixed(long.liveMb, 1)} MB against ${fixed(short.liveMb, 1)} MB`;
  row(
    '1,000,000 rows against 100,000: live heap',
    heaps,
    'within 25%',
    '',
    verdict(long.liveMb <= 1.25 * short.liveMb),
  );
  row('The same: rate', `${fixed(long.rate)}/s against ${fixed(short.rate)}/s`, '', '', '');
}

async function verify(): Promise<void> {
  const released = await bundleRelease(FORMAT_4, 'scripts/lab/workers/metered.ts');
  const against = (now: number, before: number) =>
    `${fixed(now)}/s against ${fixed(before)}/s, ${fixed(now / before, 2)} ×`;
  head('Verified commits, against format 4’s release', 'Result', 'Must reach', 'Aim', 'Verdict');
  for (const curve of ['secp256k1', 'P-256'] as const) {
    // Enough that starting up and the last flush are a small part of the quicker run.
    const frames = await verified.signedFrames({ curve, accounts: 100, commits: 15_000 });
    const { now, before } = await mediansOf(async () => ({
      now: (await verified.ratesOf(frames)).known,
      before: (await verified.ratesOf(frames, released)).known,
    }));
    row(curve, against(now, before), '2 ×', '4 ×', verdict(now >= 2 * before, now >= 4 * before));
  }
  const frames = await verified.signedFrames({ curve: 'secp256k1', accounts: 1500, commits: 1500 });
  const [now, before] = [await verified.ratesOf(frames), await verified.ratesOf(frames, released)];
  row('Every account is new', against(now.new, before.new), '', '', '');
  row('The same accounts after a restart', against(now.restarted, before.restarted), '', '', '');
}

async function cost(): Promise<void> {
  const [ten, hundred, socket, unhurried, network, batched] = await Promise.all([
    steadyDay(10),
    steadyDay(100),
    socketDay(100),
    steadyDay(100, { FLUSH_INTERVAL_MS: '2000', WEBHOOK_BATCH_SIZE: '100' }),
    steadyDay(NETWORK_FRAMES_A_SECOND),
    steadyDay(NETWORK_FRAMES_A_SECOND, { WEBHOOK_BATCH_SIZE: '100' }),
  ]);
  const [thousand, mirrored] = [await quietDay(1000), await quietDay(1000, { mirror: true })];
  const intoD1 = await quietDay(1000, { mirror: true, table: true });
  const idle = await quietDay(0);
  const firstRead = await firstReadDay(2000, 20, idle);
  const loads = {
    Idle: idle,
    '1,000 events a day': thousand,
    '1,000 a day, receiver down': await quietDay(1000, { receiverDown: true }),
    '1,000 a day, as a mirror': mirrored,
    '1,000 a day, into D1 with links': intoD1,
    '1,000 a day, with look-ups': await quietDay(1000, { include: true }),
    'A mirror’s first read of 2,000 accounts with 20 records each': firstRead,
    '10 a second': ten,
    '100 a second': hundred,
    'The same, to a socket': socket,
    'To a webhook, in batches and with `FLUSH_INTERVAL_MS=2000`': unhurried,
    'The whole network (400 a second)': network,
    'The same, `WEBHOOK_BATCH_SIZE=100`': batched,
    'Plain design, 100 a second': plainDay(100),
  };
  head('A day of', ...Object.keys(billed(ten)), 'Fits Free', 'Paid, a month');
  for (const [name, usage] of Object.entries(loads)) {
    const daily = billed(usage);
    const fits = overFreeQuotas(daily).length === 0 ? 'yes' : 'no';
    row(name, ...Object.values(daily).map((value) => fixed(value)), fits, `$${fixed(dollarsAMonth(daily), 2)}`);
  }
  const atMost = (name: string, usage: typeof ten, must: number, aim: number) => {
    const dollars = dollarsAMonth(billed(usage));
    console.log(
      `At most $${must} at ${name} a second, aiming at $${aim}: ${verdict(dollars <= must, dollars <= aim)}.`,
    );
  };
  console.log();
  atMost('100', hundred, 10.5, 8);
  atMost('400', network, 45, 25);
  console.log(
    `1,000 events a day, and that first read, fit the Free plan: ${verdict([thousand, mirrored, intoD1, firstRead].every((day) => overFreeQuotas(billed(day)).length === 0))}.`,
  );
}

async function profiles(): Promise<void> {
  await profile('One event a POST', WORKLOADS.single);
  await profile('Batches of 500', WORKLOADS.batched);
  await profile('100 subscriptions', WORKLOADS.crowded);
  await profile('Firehose frames, 1% matching', WORKLOADS.firehose);
}

const PARTS = { receiver, queues, verify, rates, scale, mirror, table, cost, profiles };

await program
  .name('npm run bench --')
  .addArgument(new Argument('[parts...]').choices(Object.keys(PARTS)).default(Object.keys(PARTS).slice(0, -1)))
  .action(async (parts: (keyof typeof PARTS)[]) => {
    console.log(`${cpus().length} × ${cpus()[0]?.model}, ${fixed(totalmem() / 2 ** 30)} GiB, Node ${process.version}`);
    console.log('Local workerd, which is not Cloudflare’s network. Rates and scale are medians of three runs.');
    for (const part of parts) await PARTS[part]();
  })
  .parseAsync();
