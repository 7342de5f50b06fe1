import { describe, expect } from 'vitest';
import { corpusFiles, corpusJson, corpusLines, hasCorpus } from '../support/corpus.ts';
import { ALICE, accountEvent, BOB, CAROL, commit, POST } from '../support/events.ts';
import { test, until } from '../support/rig.ts';

const put = (rig, filter) =>
  rig.call('PUT', '/subscriptions/app', {
    destination: { type: 'webhook', url: rig.receiver.url },
    filter: { collections: [POST], ...filter },
  });
const refusal = (pattern) => ({ status: 400, body: { error: 'BadRequest', message: expect.stringMatching(pattern) } });

describe.concurrent('handles', () => {
  test('resolve by DNS or the well-known path, however they are pasted, and are stored as DIDs', async ({ rig }) => {
    const WEB = 'did:web:bob.example.com';
    rig.network.add({ did: ALICE, handle: 'alice.example.com' });
    rig.network.add({ did: WEB, handle: 'bob.example.com' });
    rig.network.dns.delete('_atproto.bob.example.com');
    rig.network.intercept = ({ path }) => (path === '/.well-known/atproto-did' ? { body: `${WEB}\n` } : undefined);
    await rig.start({ JETSTREAM_DIDS: '@Alice.Example.com' });
    expect(rig.upstream.open[0].wanted.dids).toEqual(new Set([ALICE]));
    const { body } = await put(rig, {
      dids: ['https://bsky.app/profile/bob.example.com'],
      references: ['https://bsky.app/profile/alice.example.com/post/3abc'],
    });
    expect(body.filter).toMatchObject({ dids: [WEB], references: [`at://${ALICE}/${POST}/3abc`] });
  });

  test('that do not resolve both ways are errors that name them', async ({ rig }) => {
    rig.network.add({ did: ALICE, handle: 'alice.example.com' });
    rig.network.dns.set('_atproto.impostor.example.com', ALICE);
    await rig.startBare();
    expect(await put(rig, { dids: [BOB, 'nobody.example.com'] })).toEqual(
      refusal(/nobody\.example\.com does not resolve/),
    );
    expect(await put(rig, { dids: ['impostor.example.com'] })).toEqual(refusal(/impostor.*does not name it back/));
    expect((await rig.get('/subscriptions')).subscriptions).toEqual([]);
  });

  test('in settings hold the stream back until they resolve', async ({ rig }) => {
    await rig.start({ JETSTREAM_DIDS: 'late.example.com' }, { connect: false });
    const problems = await until(async () => (await rig.get('/health')).problems);
    expect(problems.join()).toMatch(/JETSTREAM_DIDS: the handle late\.example\.com/);
    expect(rig.upstream.handshakes).toEqual([]);
    rig.network.add({ did: CAROL, handle: 'late.example.com' });
    await rig.runtime.tick();
    await rig.connected();
    expect(rig.upstream.open[0].wanted.dids).toEqual(new Set([CAROL]));
  });

  test('are cached until an identity event or their expiry', async ({ rig }) => {
    await rig.start();
    const moveTo = (did) => rig.network.add({ did, handle: 'moving.example.com' });
    const resolved = async () => (await put(rig, { dids: ['moving.example.com'] })).body.filter.dids[0];
    moveTo(ALICE);
    expect(await resolved()).toBe(ALICE);
    moveTo(BOB);
    expect(await resolved()).toBe(ALICE);
    await rig.connected();
    rig.upstream.publish([accountEvent('identity', ALICE), commit()]);
    await rig.settled(1);
    expect(await resolved()).toBe(BOB);
    moveTo(CAROL);
    await rig.runtime.setFaults({ clockAheadMs: 3_601_000 });
    expect(await resolved()).toBe(CAROL);
  });

  test('never lead to a private address, an endless redirect or an endless answer', async ({ rig }) => {
    await rig.startBare();
    const redirect = (location) => ({ status: 302, headers: { location } });
    const cases = [
      [redirect(rig.receiver.url), /not a public https: host/],
      [redirect('/.well-known/atproto-did'), /more than 3 redirects/],
      [{ body: 'x'.repeat(1_000_000) }, /larger than 4 KB/],
    ];
    for (const [reply, cause] of cases) {
      rig.network.intercept = ({ path }) => (path === '/.well-known/atproto-did' ? reply : undefined);
      expect(await put(rig, { dids: ['sly.example.com'] })).toEqual(refusal(cause));
    }
    expect(rig.receiver.calls).toEqual([]);
  });
});

const NOTE = 'com.example.note';
const noteLexicon = {
  lexicon: 1,
  id: NOTE,
  defs: {
    main: {
      type: 'record',
      key: 'tid',
      record: {
        type: 'object',
        required: ['body'],
        properties: { body: { type: 'ref', ref: 'com.example.defs#body' } },
      },
    },
  },
};
const defsLexicon = { lexicon: 1, id: 'com.example.defs', defs: { body: { type: 'string', maxLength: 5 } } };
const note = (body) => commit({ collection: NOTE, record: { $type: NOTE, body } });

function publishLexicons(rig) {
  const schemas = [noteLexicon, defsLexicon].map((doc) => ({ rkey: doc.id, cid: '', value: JSON.stringify(doc) }));
  rig.network.add({ did: ALICE, records: { 'com.atproto.lexicon.schema': schemas } });
  rig.network.dns.set('_lexicon.example.com', ALICE);
}

describe.concurrent('lexicons', () => {
  test('are resolved from the network with what they refer to, and hold back invalid records', async ({ rig }) => {
    publishLexicons(rig);
    await rig.start();
    const receiver = await rig.subscribe('app', { collections: [NOTE], validate: true });
    await rig.runtime.restart();
    await rig.connected();
    const passing = [note('short'), commit({ collection: NOTE, operation: 'delete' })];
    rig.upstream.publish([note('far too long'), note(7), ...passing]);
    expect(await rig.settled(2, 'app')).toMatchObject({ matched: 2, invalid: 2 });
    expect(new Set(receiver.bodies)).toEqual(new Set(passing));
    expect((await rig.settled(4)).delivered).toBe(4);
    expect(await rig.logText()).toMatch(/body must not be longer than 5/);
    expect((await rig.get('/lexicons')).lexicons.map(({ id }) => id)).toEqual(['com.example.defs', NOTE]);
    expect((await rig.call('DELETE', '/lexicons/com.example.defs')).status).toBe(409);
  });

  test('that cannot be had are a clear error, until they are uploaded', async ({ rig }) => {
    await rig.startBare();
    const filter = { collections: [NOTE], validate: true };
    expect(await put(rig, filter)).toEqual(refusal(/_lexicon\.example\.com.*PUT \/lexicons\/com\.example\.note/));
    expect(await put(rig, { collections: ['com.example.*'], validate: true })).toEqual(refusal(/wildcard/));
    expect(await rig.call('PUT', `/lexicons/${NOTE}`, defsLexicon)).toEqual(refusal(/its id is com\.example\.defs/));
    await rig.must('PUT', `/lexicons/${NOTE}`, noteLexicon);
    expect(await put(rig, filter)).toEqual(refusal(/the lexicon com\.example\.defs could not be had/));
    await rig.must('PUT', '/lexicons/com.example.defs', defsLexicon);
    expect((await put(rig, filter)).status).toBe(201);
    expect(await rig.get(`/lexicons/${NOTE}`)).toEqual(noteLexicon);
  });

  test('are fetched by a PUT with no body, and can be deleted while nothing validates against them', async ({
    rig,
  }) => {
    publishLexicons(rig);
    await rig.startBare();
    await rig.must('PUT', `/lexicons/${NOTE}`);
    expect(await rig.get(`/lexicons/${NOTE}`)).toEqual(noteLexicon);
    await rig.must('DELETE', `/lexicons/${NOTE}`);
    await rig.runtime.restart();
    expect((await rig.get('/lexicons')).lexicons).toMatchObject([{ id: 'com.example.defs', source: 'network' }]);
    expect((await rig.call('DELETE', `/lexicons/${NOTE}`)).status).toBe(404);
  });

  test.skipIf(!hasCorpus)('of Bluesky pass the real records, blobs and links included', async ({ rig }) => {
    await rig.startBare();
    const documents = [...corpusFiles('lexicons/app'), ...corpusFiles('lexicons/com')].map(corpusJson);
    for (const document of documents) await rig.must('PUT', `/lexicons/${document.id}`, document);
    const collections = documents
      .filter(({ id, defs }) => id.startsWith('app.') && defs.main?.type === 'record')
      .map(({ id }) => id);
    const receiver = await rig.subscribe('app', { collections, validate: true });
    const lines = corpusLines('jetstream-corpus/expected_v1.jsonl');
    const real = lines.filter((line) => collections.includes(JSON.parse(line).commit?.collection));
    const withBlob = real.find((line) => line.includes('"$type":"blob"'));
    const spoiled = withBlob.replace(/"ref":\{.*?\}/, '"ref":7').replace(/"rkey":"/, '$&x');
    rig.upstream.publish([spoiled, ...real]);
    expect(await rig.settled(real.length, 'app')).toMatchObject({ invalid: 1 });
    expect(new Set(receiver.bodies)).toEqual(new Set(real));
    expect(real.length).toBeGreaterThan(140);
  });
});
