import { describe, expect } from 'vitest';
import { ALICE, commit, commits, noise, POST, textOf } from '../support/events.ts';
import { atRest, author, NOTE, news } from '../support/mirror.ts';
import { launchCli } from '../support/process.ts';
import { TOKEN, test, until } from '../support/rig.ts';

const idOf = (call) => call.headers['webhook-id'];
const rawGet = async (rig, path, token = TOKEN) => {
  const response = await rig.fetch(path, { headers: { authorization: `Bearer ${token}` } });
  return [response.status, await response.text()];
};
const isKept = async (rig, call) => (await rig.get(`/deliveries/${idOf(call)}?subscription=default`)).event !== null;
const resend = (rig, ids, subscription = 'default') => rig.must('POST', '/deliveries/resend', { subscription, ids });

describe.concurrent('one event', () => {
  test('is shown with its exact text and each attempt, also after a restart, and is resent under its id', async ({
    rig,
  }) => {
    await rig.start();
    rig.receiver.answer = () =>
      rig.receiver.calls.length === 1 ? { status: 500, body: 'not yet' } : { body: 'saved' };
    const event = commit({ rkey: 'a', recordText: '{"n":1861234567890123457,"text":"\x9b2J"}' });
    rig.upstream.publish([event]);
    await rig.settled(1);
    await rig.runtime.restart();
    const id = idOf(rig.receiver.calls[0]);
    const [, text] = await rawGet(rig, `/deliveries/${id}?subscription=default`);
    expect(text.startsWith(`{"event":${event},`)).toBe(true);
    expect(JSON.parse(text).attempts).toMatchObject([
      { outcome: 'delivered', response: 'saved', attempt: 2 },
      { outcome: 'failed', error: 'HTTP 500: not yet', attempt: 1 },
    ]);

    const env = { JETBRIDGE_URL: rig.runtime.origin, ADMIN_TOKEN: TOKEN };
    const { stdout } = await launchCli(['deliveries', id], { env }).done;
    expect(stdout).toMatch(
      /not yet.*\n {6}"n": 1861234567890123457,\n {6}"text": "\\u009b2J"\n.*saved\n.*bsky\.app\/profile\/.*\/post\/a\n$/s,
    );
    expect((await launchCli(['deliveries', id, '--resend'], { env }).done).stdout).toBe(
      '1 event will be sent again.\n',
    );
    expect(await rig.settled(2)).toMatchObject({ matched: 2, delivered: 2 });
    expect([idOf(rig.receiver.calls[2]), rig.receiver.calls[2].body]).toEqual([id, event]);
    expect((await rig.call('GET', '/deliveries/evt_none')).status).toBe(404);
  });

  test('of a compressed pack is found and resent as it came, after a restart', async ({ rig }) => {
    await rig.start();
    const events = commits(3, { text: '東京 '.repeat(5000) });
    // The first goes alone, so the others are a whole pack in one slice, and its index is recorded as it is stored.
    rig.upstream.publish(events.slice(0, 1));
    await rig.settled(1);
    await rig.holdBack(events.slice(1));
    await rig.must('POST', '/subscriptions/default/resume');
    await rig.settled(3);
    await rig.runtime.restart();
    const id = idOf(rig.receiver.calls.find(({ body }) => body === events[2]));
    const [, text] = await rawGet(rig, `/deliveries/${id}?subscription=default`);
    expect(text.startsWith(`{"event":${events[2]},`)).toBe(true);
    const { rkey } = JSON.parse(events[2]).commit;
    expect((await rig.get(`/deliveries?uri=at://${ALICE}/${POST}/${rkey}`)).deliveries).toMatchObject([{ id }]);
    await resend(rig, [id]);
    await rig.settled(4);
    expect(rig.receiver.calls[3].body).toBe(events[2]);
  });

  test('has the body that its receiver got, with a transform or in Tap’s format', async ({ rig }) => {
    author(rig, ALICE);
    await rig.startBare();
    const changed = await rig.subscribe('changed', {}, { transform: 'textOnly' });
    const tap = await rig.subscribe('own', { dids: [ALICE] }, { destination: { format: 'tap' }, mirror: 'from-now' });
    rig.upstream.publish([commit({ text: 'hello' })]);
    for (const [id, receiver] of Object.entries({ changed, own: tap })) {
      const call = await until(() => receiver.calls.find(({ body }) => body.includes('hello')));
      await rig.settled(1, id);
      expect((await rig.get(`/deliveries/${idOf(call)}?subscription=${id}`)).body).toBe(call.body);
    }
  });

  test('of a mirror is resent as its record is now', async ({ rig }) => {
    const ann = author(rig, ALICE);
    await rig.start({ WEBHOOK_MIRROR: 'true', JETSTREAM_COLLECTIONS: NOTE, KEEP_BODIES_MB: '0' });
    await atRest(rig);
    for (const [rkey, text] of [['a', 'old'], ['a', 'new'], ['b', 'gone'], ['b'], ['c', 'other']]) ann.put(rkey, text);
    await rig.settled(5);
    news(rig.receiver);
    const ids = rig.receiver.calls.filter(({ body }) => ['old', 'gone'].includes(textOf(body))).map(idOf);
    expect(await resend(rig, ids)).toMatchObject({ count: 2, skipped: [] });
    await atRest(rig);
    expect(news(rig.receiver)).toEqual(['create a (repair)', 'delete b (repair)']);
    expect(rig.receiver.bodies.slice(5).map(textOf)).toContain('new');
  });

  test('of an account that has left a mirror is not resent, and the answer says so', async ({ rig }) => {
    author(rig, ALICE).put('a', 'old', { unseen: true });
    await rig.start({ JETSTREAM_COLLECTIONS: 'com.example.other' });
    const receiver = await rig.subscribe('app', { collections: [NOTE] }, { mirror: true, accounts: 'listed' });
    await rig.must('POST', '/subscriptions/app/accounts', { add: [ALICE] });
    await rig.settled(1, 'app');
    await rig.must('POST', '/subscriptions/app/accounts', { remove: [ALICE] });
    await rig.settled(2, 'app');
    const answer = await rig.must('POST', '/deliveries/resend', {
      subscription: 'app',
      ids: [idOf(receiver.calls[0])],
    });
    expect(answer).toMatchObject({ count: 0, skipped: [{ reason: expect.stringContaining('no longer in') }] });
  });

  test('is not resent while it waits, is dead or is no longer kept', async ({ rig }) => {
    await rig.start({ RETRY_SCHEDULE_SECONDS: '0', KEEP_BODIES_HOURS: '0' });
    rig.receiver.answer = ({ body }) => (textOf(body) === 'bad' ? 400 : 200);
    rig.upstream.publish([commit({ text: 'good' })]);
    await rig.settled(1);
    rig.upstream.publish([commit({ text: 'bad' })]);
    await until(async () => (await rig.subscription()).counters.dead === 1);
    await rig.holdBack(commits(1));
    const [{ id: waiting }] = (await rig.get('/deliveries?outcome=waiting')).deliveries;
    const [good, bad] = rig.receiver.calls;
    const { count, skipped } = await resend(rig, [idOf(good), idOf(bad), waiting, 'evt_none']);
    expect([count, skipped.map(({ reason }) => reason).join()]).toEqual([
      0,
      expect.stringMatching(/no longer kept,.*replay it,.*waiting.*not among/),
    ]);
    expect([await isKept(rig, good), await isKept(rig, bad)]).toEqual([false, true]);
  });

  test('is seen by a key for its subscription, and by no other’s', async ({ rig }) => {
    await rig.start();
    await rig.subscribe('other', { keywords: ['nothing'] });
    rig.upstream.publish([commit({ text: 'private' })]);
    await rig.settled(1);
    await rig.runtime.restart();
    const id = idOf(rig.receiver.calls[0]);
    const keyFor = async (subscription) =>
      (await rig.must('POST', '/keys', { name: subscription, scopes: ['read', 'replay'], subscription })).key;
    const [own, other] = [await keyFor('default'), await keyFor('other')];
    const asked = [
      [own, ''],
      [other, ''],
      [other, '?subscription=other'],
      [other, '?subscription=default'],
    ];
    const answers = await Promise.all(asked.map(([key, query]) => rawGet(rig, `/deliveries/${id}${query}`, key)));
    expect(answers.map(([status, text]) => [status, text.includes('private')])).toEqual([
      [200, true],
      [404, false],
      [404, false],
      [403, false],
    ]);
    expect((await rawGet(rig, `/dashboard/deliveries/${id}/body`, own))[0]).toBe(403);
    expect((await resend(rig, [id], 'other')).count).toBe(0);
  });
});

describe.concurrent('kept bodies', () => {
  async function deliver(rig, texts) {
    for (const text of texts) {
      const { delivered } = (await rig.subscription()).counters;
      rig.upstream.publish([commit({ text })]);
      await rig.settled(delivered + 1);
    }
    return rig.receiver.calls;
  }

  test('go oldest first at their size, and at their age, and with their subscription', async ({ rig }) => {
    await rig.start({ KEEP_BODIES_MB: '0.25', KEEP_BODIES_HOURS: '2' });
    const calls = await deliver(rig, [100_000, 100_000, 100_000, 300_000].map(noise));
    const kept = () => Promise.all(calls.map((call) => isKept(rig, call)));
    expect(await kept()).toEqual([false, true, true, false]);
    await rig.runtime.restart();
    for (const [hours, expected] of [
      [1.9, 2],
      [2.1, 0],
    ]) {
      await rig.runtime.setFaults({ clockAheadMs: hours * 3_600_000 });
      await rig.runtime.tick();
      expect((await kept()).filter(Boolean)).toHaveLength(expected);
    }

    await rig.runtime.restart();
    await rig.subscribe('brief');
    const before = await rig.runtime.databaseBytes();
    await rig.runtime.restart({ WEBHOOK_URL: '' });
    await rig.connected();
    rig.upstream.publish([commit({ collection: POST, text: noise(200_000) })]);
    await rig.settled(1, 'brief');
    await rig.must('DELETE', '/subscriptions/brief');
    expect(await rig.runtime.databaseBytes()).toBeLessThan(before + 100_000);
  });

  test('give way before any undelivered event does', async ({ rig }) => {
    await rig.start({ MAX_STORAGE_MB: '4' });
    const [first] = await deliver(rig, [noise(1_100_000), noise(1_100_000)]);
    expect(await isKept(rig, first)).toBe(true);
    await rig.holdBack(commits(28, { text: 'c'.repeat(100_000) }));
    expect([await isKept(rig, first), await rig.subscription()]).toMatchObject([
      false,
      { gaps: [], counters: { discarded: 0 } },
    ]);
    expect((await rig.get('/health')).problems).toBeUndefined();
  });
});
