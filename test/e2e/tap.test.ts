import { expect } from 'vitest';
import { ALICE } from '../support/events.ts';
import { atRest, author, NOTE } from '../support/mirror.ts';
import { TOKEN, test, until } from '../support/rig.ts';

test('Tap’s format on Jetstream keeps an id through a retry, and gives no handle that does not verify', async ({
  rig,
}) => {
  const ann = author(rig, ALICE, { handle: 'ann.example.com' });
  rig.network.dns.clear();
  rig.receiver.answer = () => (rig.receiver.calls.length % 2 === 1 ? 500 : 200);
  await rig.startBare({ TAP_WEBHOOK_URL: rig.receiver.url, TAP_COLLECTION_FILTERS: NOTE }, { wire: 'jetstream-v2' });
  const headers = { authorization: `Bearer ${TOKEN}` };
  await rig.fetch('/repos/add', { method: 'POST', headers, body: JSON.stringify({ dids: [ALICE] }) });
  await rig.settled(1, 'tap');
  await atRest(rig, 'tap');
  await rig.connected();
  ann.put('a', 'a note');
  await rig.settled(2, 'tap');

  const [identity, record] = rig.receiver.bodies.map((body) => JSON.parse(body));
  expect([identity, record]).toMatchObject([
    { identity: { did: ALICE, handle: 'handle.invalid' } },
    { record: { rkey: 'a', live: true } },
  ]);
  expect(rig.receiver.calls.map(({ body }) => JSON.parse(body))).toEqual([identity, identity, record, record]);
  expect(record.id).toBeGreaterThan(identity.id);
  expect((await rig.get(`/info/${ALICE}`)).handle).toBe('handle.invalid');
  const cursor = await until(async () => (await rig.get('/stats')).cursor);
  expect(await rig.get('/stats/cursors')).toEqual({ firehose: cursor, list_repos: '' });
});
