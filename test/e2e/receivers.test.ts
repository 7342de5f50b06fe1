import { describe, expect } from 'vitest';
import { commit, commits, POST, textOf } from '../support/events.ts';
import { test, until } from '../support/rig.ts';

const put = (rig, destination) =>
  rig.call('PUT', '/subscriptions/app', { destination, filter: { collections: [POST] } });

async function allThatIsShown(rig) {
  const paths = ['/subscriptions', '/log', '/deliveries', '/dead-letters', '/health'];
  const answers = await Promise.all([...paths.map(rig.get), rig.must('POST', '/subscriptions/default/test')]);
  return JSON.stringify([answers, rig.runtime.logs]);
}

describe.concurrent('a receiver', () => {
  test('gets its own headers and the login in its URL, and neither is shown', async ({ rig }) => {
    rig.receiver.answer = ({ headers }) => ({
      status: 500,
      body: [headers['x-api-key'], headers.authorization, 'p@ss'],
    });
    await rig.start({
      WEBHOOK_URL: rig.receiver.url.replace('//', '//user:p%40ss@'),
      WEBHOOK_HEADERS: 'X-Api-Key: key-for-tests\r\nX-Other: a: b',
      RETRY_SCHEDULE_SECONDS: '0',
    });
    rig.upstream.publish(commits(1));
    await until(async () => (await rig.subscription()).counters.dead === 1);
    const login = btoa('user:p@ss');
    expect(rig.receiver.calls[0].headers).toMatchObject({
      authorization: `Basic ${login}`,
      'x-api-key': 'key-for-tests',
      'x-other': 'a: b',
    });
    const shown = await allThatIsShown(rig);
    expect(shown).toContain('HTTP 500');
    expect(['key-for-tests', login, 'p@ss', 'p%40ss'].filter((secret) => shown.includes(secret))).toEqual([]);
  });

  test('keeps its masked headers through an edit, and bad ones are refused', async ({ rig }) => {
    await rig.startBare();
    const receiver = await rig.subscribe('app', {}, { destination: { headers: { 'X-Api-Key': 'key-for-tests' } } });
    const { destination } = await rig.subscription('app');
    expect((await put(rig, { ...destination, headers: { ...destination.headers, 'X-New': 'b' } })).status).toBe(200);
    await rig.must('POST', '/subscriptions/app/test');
    expect(receiver.calls[0].headers).toMatchObject({ 'x-api-key': 'key-for-tests', 'x-new': 'b' });

    for (const [given, cause] of [
      [{ headers: { A: 'b\r\nC: d' } }, /headers\.A: .*on one line/],
      [{ headers: { 'A\nB': 'c' } }, /a name that no header can have/],
      [{ headers: { 'Webhook-Id': 'c' } }, /which the connector sets itself/],
      [{ headers: { authorization: 'c' }, bearerToken: 'd' }, /one Authorization/],
    ]) {
      expect((await put(rig, { type: 'webhook', url: receiver.url, ...given })).body.message).toMatch(cause);
    }
  });

  test('that answers 302 gets an event once with acceptStatus, and is told of it without', async ({ rig }) => {
    rig.receiver.answer = () => ({ status: 302, headers: { location: '/elsewhere' } });
    await rig.start({ WEBHOOK_ACCEPT_STATUS: '302' });
    rig.upstream.publish(commits(1));
    await rig.settled(1);
    expect(rig.receiver.calls.map(({ url }) => url.pathname)).toEqual(['/hook']);
    await rig.runtime.restart({ WEBHOOK_ACCEPT_STATUS: '' });
    expect((await rig.must('POST', '/subscriptions/default/test')).error).toContain('add 302 to acceptStatus');
  });

  test('that is a function gets order, retries, the timeout and dead letters', async ({ rig }) => {
    const vars = { FORWARD_URL: rig.receiver.url, WEBHOOK_TIMEOUT_SECONDS: '1', RETRY_SCHEDULE_SECONDS: '0.1,0.1,0.1' };
    await rig.startBare(vars);
    expect((await put(rig, { type: 'function', name: 'absent' })).body.message).toMatch(/registered: forward/);
    await put(rig, { type: 'function', name: 'forward', batchSize: 2 });
    await rig.connected();
    rig.receiver.answer = ({ body }) => (rig.receiver.calls.length === 1 ? 'hang' : body.includes('bad') ? 500 : 200);
    rig.upstream.publish([...'12345'].map((text) => commit({ rkey: 'one', operation: 'update', text })));
    await rig.settled(5, 'app');
    const events = rig.receiver.bodies.flatMap((body) => JSON.parse(body).events);
    expect(events.map((event) => textOf(JSON.stringify(event))).join('')).toBe('12345');
    expect(events[0].id).toMatch(/^evt_/);
    expect((await rig.get('/deliveries?outcome=failed')).deliveries[0].error).toMatch(/"forward" failed.*1 s/);

    rig.upstream.publish([commit({ text: 'bad' })]);
    const letter = await until(async () => (await rig.get('/dead-letters')).deadLetters[0]);
    expect(letter).toMatchObject({ attempts: 4, error: 'The function "forward" failed: it got 500' });
  });
});
