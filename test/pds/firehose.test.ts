import { expect } from 'vitest';
import { test } from '../support/pds.ts';
import { until } from '../support/rig.ts';

const NOTE = 'com.example.note';
const received = (rig) => rig.receiver.bodies.map((body) => JSON.parse(body));
const changes = (rig) => received(rig).map(({ commit }) => `${commit.operation} ${commit.rkey}`);

test.concurrent('a real PDS’s writes arrive in order, and its accounts are found and backfilled', async ({
  rig,
  pds,
}) => {
  const [ann, bob] = [await pds.signUp('ann'), await pds.signUp('bob')];
  await ann.apply(Array.from({ length: 150 }, (_, n) => ['create', NOTE, `old${n}`, { n }]));
  await bob.put(NOTE, 'old', { text: 'not followed' });
  await pds.connect({ JETSTREAM_DIDS: '@ann.test', JETSTREAM_COLLECTIONS: NOTE, JETSTREAM_KINDS: 'commit account' });
  expect((await rig.subscription()).filter.dids).toEqual([ann.did]);

  // A restart before the first event loses nothing.
  await rig.runtime.kill();
  const links = [
    'QmbWqxBEKC3P8tqsKc98xmWNzrzDtRLMiMPL8wBuTGsMnR',
    'bafybeigdyrzt5sfp7udm7hu76uh7y26nf3efuylqabf3oclgtqy55fbzdi',
  ];
  const record = { text: 'Héron 🐦', links: links.map(($link) => ({ $link })), bytes: { $bytes: 'AAEC' } };
  const { cid } = await ann.put(NOTE, 'a', record);
  await rig.runtime.restart();
  await bob.put(NOTE, 'a', {});
  await ann.put(NOTE, 'a', { text: 'edited' });
  await ann.delete(NOTE, 'a');
  await rig.settled(3);
  await ann.apply([
    ['create', NOTE, 'b', { n: 1 }],
    ['delete', NOTE, 'b'],
    ['create', NOTE, 'b', { n: 2 }],
  ]);
  await rig.settled(6);
  expect(changes(rig)).toEqual(['create a', 'update a', 'delete a', 'create b', 'delete b', 'create b']);
  expect(received(rig)[0].commit).toMatchObject({ cid, record });

  const copies = await rig.newReceiver();
  const destination = { type: 'webhook', url: copies.url };
  await rig.must('PUT', '/subscriptions/all', { destination, filter: { collections: [NOTE] } });
  const { id } = await rig.must('POST', '/backfills', { subscription: 'all' });
  await until(async () => (await rig.get(`/backfills/${id}`)).status === 'done');
  await rig.settled(153, 'all');
  const table = copies.bodies.map(JSON.parse).map(({ did, commit: c }) => [`at://${did}/${NOTE}/${c.rkey}`, c.cid]);
  expect(Object.fromEntries(table)).toEqual({
    ...(await pds.records(ann.did, NOTE)),
    ...(await pds.records(bob.did, NOTE)),
  });

  await ann.call('server.deactivateAccount', {});
  await rig.settled(7);
  expect(received(rig)[6].account).toMatchObject({ active: false, status: 'deactivated' });
  expect(await rig.logText()).not.toContain('gap');
});

test.concurrent('what a real PDS writes after it is put back to a backup is delivered', async ({ rig, pds }) => {
  const ann = await pds.signUp('ann');
  await pds.stop();
  pds.backUp();
  await pds.start();
  await pds.connect();
  for (const rkey of ['a', 'b']) await ann.put(NOTE, rkey, {});
  await rig.settled(2);
  await pds.stop();
  pds.restore();
  await pds.start();
  for (const rkey of ['c', 'd', 'e']) await ann.put(NOTE, rkey, {});
  await rig.settled(5);
  expect(changes(rig).toSorted()).toEqual([...'abcde'].map((rkey) => `create ${rkey}`));
  expect((await rig.get('/health')).warnings.join()).toContain('as from a backup');
});
