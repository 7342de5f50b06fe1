import { join } from 'node:path';
import { expect } from 'vitest';
import { ALICE, POST } from '../support/events.ts';
import { labelsOf, newKey, registerLabeler } from '../support/labeler.ts';
import { freePort, startProcess } from '../support/pds.ts';
import { tempDir } from '../support/process.ts';
import { test, until } from '../support/rig.ts';

test('a real labeler’s labels are verified, and none is lost or repeated when either side restarts', async ({
  rig,
}) => {
  const [port, key, dbPath] = [await freePort(), await newKey(), join(rig.use(tempDir()).path, 'labels.db')];
  const did = await registerLabeler(rig, 'mod.example.com', `http://127.0.0.1:${port}`, key);
  const options = { port, did, dbPath, signingKey: await key.exportPrivateKey('rawHex') };
  let labeler = rig.use(await startProcess('labeler', options));
  const uri = `at://${ALICE}/${POST}/3abc`;
  await labeler.ask({ uri, val: 'old', cts: '2026-01-01T00:00:00.000Z' });
  await rig.start({ LABELERS: did, JETSTREAM_KINDS: 'label', ALLOW_PRIVATE_HOSTS: 'true' }, { connect: false });
  await until(async () => (await rig.get('/status')).labelers[0].connected);
  await labeler.ask({ uri, val: 'spam' });
  await rig.settled(1);

  await rig.runtime.kill();
  await labeler.ask({ uri, val: 'spam', neg: true });
  await rig.runtime.restart();
  await rig.settled(2);

  await labeler[Symbol.asyncDispose]();
  labeler = rig.use(await startProcess('labeler', options));
  await labeler.ask({ uri: ALICE, val: 'bot', exp: '2099-01-01T00:00:00.000Z' });
  await rig.settled(3);
  expect(labelsOf(rig.receiver)).toEqual(['spam', 'not spam', 'bot']);
  expect((await rig.get('/stats')).unverified).toBe(0);
  expect(rig.upstream.handshakes).toEqual([]);
});
