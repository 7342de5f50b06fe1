import { describe, expect } from 'vitest';
import { commit, commits } from '../support/events.ts';
import { TOKEN, test, until } from '../support/rig.ts';

/** `pass` moves the clock on by some seconds, lets the object look at its health, and gives what the owner got. */
async function watch(rig, vars) {
  const owner = await rig.newReceiver();
  await rig.start({ NOTIFY_URL: owner.url, STALL_TIMEOUT_SECONDS: '3600', ...vars });
  let clockAheadMs = 0;
  const pass = async (seconds, faults, look = () => rig.runtime.tick()) => {
    clockAheadMs += seconds * 1000;
    await rig.runtime.setFaults({ clockAheadMs, ...faults });
    await look();
    return owner.bodies.splice(0).map((body) => JSON.parse(body));
  };
  return { owner, pass };
}

const news = (status, pattern) => [
  { status, text: expect.stringMatching(pattern), problems: [expect.stringMatching(pattern)] },
];

async function beGone(rig) {
  rig.receiver.answer = () => 410;
  rig.upstream.publish(commits(1));
  await until(async () => (await rig.subscription()).state === 'paused');
}

describe.concurrent('the owner', () => {
  test('is told once after half a minute, with the cure and the dashboard, and once at the end', async ({ rig }) => {
    const { owner, pass } = await watch(rig, { WEBHOOK_URL: `${rig.receiver.url}/a-secret-in-the-path` });
    await beGone(rig);
    expect([await pass(0), await pass(10)]).toEqual([[], []]);
    const told = await pass(21);
    expect(told).toEqual(news('problem', /default is paused.*or resume it/));
    expect(told[0].text).toContain(`${rig.runtime.origin}/stats/html`);
    expect(JSON.stringify(told)).not.toMatch(new RegExp(`a-secret|${TOKEN}`));
    await rig.runtime.restart();
    expect([await pass(40), await pass(40)]).toEqual([[], []]);

    rig.receiver.answer = () => 200;
    await rig.must('POST', '/subscriptions/default/resume');
    await rig.settled(1);
    owner.answer = () => 500;
    await pass(0);
    await pass(31);
    owner.answer = () => 200;
    expect(await pass(1)).toEqual(news('resolved', /default is paused/));
  });

  test('is told of a first dead letter, and not of the second', async ({ rig }) => {
    const { pass } = await watch(rig, { RETRY_SCHEDULE_SECONDS: '0' });
    rig.receiver.answer = ({ body }) => (body.includes('bad') ? 400 : 200);
    const told = [];
    for (const dead of [1, 2]) {
      rig.upstream.publish([commit({ text: 'bad' })]);
      await until(async () => (await rig.subscription()).counters.dead === dead);
      rig.upstream.publish(commits(1));
      await rig.settled(dead);
      told.push(...(await pass(0)), ...(await pass(31)));
    }
    expect(told).toEqual(news('problem', /1 dead letter to replay/));
  });

  test('is told of a gap', async ({ rig }) => {
    const { pass } = await watch(rig, { JETSTREAM_URL: rig.upstream.url('jetstream-v2') });
    rig.upstream.publish(commits(1));
    await rig.settled(1);
    await rig.must('POST', '/pause');
    rig.upstream.publish(commits(2));
    rig.upstream.expire();
    await rig.must('POST', '/resume');
    await until(async () => (await rig.get('/health')).warnings);
    await pass(0);
    expect(await pass(31)).toEqual(news('problem', /A backfill can fetch/));
  });

  test('is told when the queue is what broke', async ({ rig }) => {
    const { pass } = await watch(rig);
    await pass(0, { queue: 'refuse' });
    rig.upstream.publish(commits(1));
    await until(async () => (await rig.subscription()).counters.pending === 1);
    await pass(130, { queue: 'refuse' });
    expect((await pass(31, { queue: 'refuse' }))[0].text).toMatch(/The queue refuses messages/);
  });

  test('is told when storage is what broke', async ({ rig }) => {
    const { pass } = await watch(rig);
    await rig.runtime.setFaults({ storageDown: true });
    rig.upstream.publish(commits(1));
    await until(async () => (await rig.get('/health')).problems);
    const cron = () => rig.runtime.cron();
    await pass(0, { storageDown: true }, cron);
    expect(await pass(31, { storageDown: true }, cron)).toEqual(news('problem', /Storage failed/));
  });

  test('is told by the cron when the object cannot be reached', async ({ rig }) => {
    const { pass } = await watch(rig);
    const minute = (faults) => pass(60, faults, () => rig.runtime.cron());
    const away = { unreachable: { snapshot: 9, tellOwner: 9 } };
    expect([await minute(), await minute(away)]).toEqual([[], []]);
    const told = await minute(away);
    expect(told).toEqual(news('problem', /does not answer.*Check the plan/));
    expect(told[0].text).toContain('/stats/html');
    expect([await minute(away), await minute()]).toEqual([[], []]);
    expect(await minute()).toEqual(news('resolved', /does not answer/));
  });

  test('is told when use is on course to pass a quota of the Free plan', async ({ rig }) => {
    const { pass } = await watch(rig, { FLUSH_INTERVAL_MS: '0' });
    await pass(86_400 - ((Date.now() / 1000) % 86_400) + 5);
    await pass(601);
    const told = [];
    for (let count = 1; count <= 70; count++) {
      // Each after a quiet spell. On a steady stream one consumer would stay, and take them all for one message.
      told.push(...(await pass(2)));
      rig.upstream.publish([commit({ timeUs: (Date.now() + 9e7) * 1000 + count })]);
      await rig.settled(count);
    }
    told.push(...(await pass(601)), ...(await pass(31)));
    expect(told[0].text).toMatch(/on course to pass the Free plan’s daily quota of queue operations/);
  });

  test.for([
    ['discord.com', { NOTIFY_URL: 'https://discord.com/api/webhooks/1/a' }, { allowed_mentions: { parse: [] } }],
    ['hooks.slack.com', { NOTIFY_URL: 'https://hooks.slack.com/services/a' }, { mrkdwn: false }],
    ['api.telegram.org', { NOTIFY_URL: '', NOTIFY_TELEGRAM_CHAT_ID: '7', TELEGRAM_BOT_TOKEN: '1:a' }, { chat_id: '7' }],
  ])('is told at %s in its own form', async ([host, vars, expected], { rig }) => {
    rig.network.intercept = () => 200;
    const { pass } = await watch(rig, vars);
    await beGone(rig);
    await pass(0);
    await pass(31);
    expect(rig.network.calls.map((call) => call.host)).toEqual([host]);
    const { content, text = content, ...rest } = JSON.parse(rig.network.calls[0].body);
    expect([text, rest]).toMatchObject([expect.stringContaining('default is paused'), expected]);
  });
});
