import { isValidHandle } from '@atproto/syntax';
import * as fc from 'fast-check';
import { describe, expect, inject, test } from 'vitest';
import { readV1 } from '../../src/events/v1-event.ts';
import * as field from '../../src/subscriptions/fields.ts';
import { compileFilter, matches } from '../../src/subscriptions/filter.ts';
import { ALICE, accountEvent, BOB, commit, LIKE, POST } from '../support/events.ts';

const takes = (filter, text) =>
  matches(compileFilter({ kinds: ['commit'], collections: ['*'], ...filter }), readV1(text).events[0]);
const takesRecord = (filter, record) => takes(filter, commit({ recordText: JSON.stringify(record) }));

describe('keywords', () => {
  test.for([
    ['café', 'Un CAFÉ, merci', true],
    ['café', 'cafe\u0301', true],
    ['café', 'cafétéria', false],
    ['cafe', 'cafe\u0301', false],
    ['東京', '明日は東京に行きます', true],
    ['rust', '今日はRustを書く', true],
    ['$BTC', 'buying $btc!', true],
    ['$BTC', 'BTC and $BTCX', false],
    ['#tag', 'a #TAG.', true],
    ['#tag', '#tags', false],
    ['c++', 'I like C++.', true],
    ['c++', 'abc++ c', false],
    ['two words', 'Two\n  words', true],
    ['straße', 'STRASSE', true],
    ['☕', 'a☕️b', true],
    ['a.b', 'axb', false],
  ])('%s in %j: %s', ([keyword, text, expected]) => {
    expect(takesRecord({ keywords: [keyword] }, { text })).toBe(expected);
  });

  test('are sought in every text field, and not in URIs, CIDs or $type', () => {
    const filter = { keywords: ['feed'] };
    expect(takesRecord(filter, { embed: { images: [{ alt: 'bird feed' }] } })).toBe(true);
    expect(takesRecord(filter, { $type: POST, subject: `at://${BOB}/${POST}/1`, link: 'https://a.example/feed' })).toBe(
      false,
    );
  });

  test('agree with a search for whole words', () => {
    const words = fc.array(fc.stringMatching(/^[abAB]{1,3}$/), { minLength: 1 });
    fc.assert(
      fc.property(words, words, fc.constantFrom(' ', ', ', '\n', '—'), (keywords, text, gap) => {
        const expected = keywords.some((keyword) => text.some((word) => word.toLowerCase() === keyword.toLowerCase()));
        expect(takesRecord({ keywords }, { text: text.join(gap) })).toBe(expected);
      }),
    );
  });
});

test('references match replies, mentions, quotes, likes and follows, and not mere text', () => {
  const uri = `at://${BOB}/${POST}/3abc`;
  const atRecord = [{ reply: { parent: { uri } } }, { embed: { record: { record: { uri } } } }, { subject: { uri } }];
  const atAccount = [{ subject: BOB }, { facets: [{ features: [{ did: BOB }] }] }, { own: [`${uri}x`] }];
  const elsewhere = [{ text: BOB }, { subject: `${BOB}x` }, { subject: ALICE }];
  const taken = (reference) =>
    [...atRecord, ...atAccount, ...elsewhere].filter((r) => takesRecord({ references: [reference] }, r));
  expect(taken(BOB)).toEqual([...atRecord, ...atAccount]);
  expect(taken(uri)).toEqual(atRecord);
});

test.for([
  ['langs', 'contains', 'de', true],
  ['langs', 'contains', 'd', false],
  ['text', 'contains', 'ell', true],
  ['text', 'startsWith', 'ell', false],
  ['count', 'equals', 0, true],
  ['count', 'equals', '0', false],
  ['facets.tag', 'equals', 'b', true],
  ['facets.0.tag', 'equals', 'b', false],
  ['count', 'exists', undefined, true],
  ['reply', 'exists', false, true],
  ['constructor', 'exists', undefined, false],
])('where %s %s %j: %s', ([path, op, value, expected]) => {
  const record = { text: 'hello', langs: ['en', 'de'], count: 0, reply: null, facets: [{ tag: 'a' }, { tag: 'b' }] };
  expect(takesRecord({ where: [{ path, op, value }] }, record)).toBe(expected);
});

test('every field must match, a delete has no record, and other kinds meet only kinds and dids', () => {
  const filter = { collections: ['app.bsky.feed.*'], operations: ['create', 'delete'], dids: [ALICE] };
  const events = [{ collection: LIKE }, { collection: 'app.bsky.feeder.x' }, { operation: 'update' }, { did: BOB }];
  expect(events.map((event) => takes(filter, commit(event)))).toEqual([true, false, false, false]);
  const absent = { where: [{ path: 'a', op: 'exists', value: false }] };
  expect([filter, absent].map((one) => takes(one, commit({ operation: 'delete' })))).toEqual([true, false]);
  const accounts = { ...filter, kinds: ['account'], keywords: ['never'] };
  const others = [
    accountEvent('account', ALICE),
    accountEvent('account', BOB),
    accountEvent('identity', ALICE),
    commit(),
  ];
  expect(others.map((text) => takes(accounts, text))).toEqual([true, false, false, false]);
});

test('filters find what is buried in any record, however deep or odd', () => {
  const filter = { keywords: ['needle'], references: [BOB], where: [{ path: 'in.n', op: 'equals', value: 1 }] };
  const needle = `{"text":"needle","subject":"${BOB}","n":1}`;
  fc.assert(
    fc.property(fc.json(), fc.constantFrom(0, 1, 20_000), (junk, depth) => {
      const buried = `${'['.repeat(depth)}${needle}${']'.repeat(depth)}`;
      expect(takes(filter, commit({ recordText: `{"junk":${junk},"in":${buried}}` }))).toBe(true);
      expect(takes(filter, commit({ recordText: junk }))).toBe(false);
    }),
    { numRuns: 60 },
  );
});

const corpus = inject('corpus');

test.skipIf(!corpus).for([
  ['did', field.account, (text) => !isValidHandle(text)],
  ['handle', field.account, (text) => !text.startsWith('did:')],
  ['nsid', field.collection, (text) => !text.endsWith('.*')],
])('the interop vectors for a %s are taken and refused as listed', ([name, schema, applies]) => {
  const { valid, invalid } = corpus.syntax[name];
  expect(valid.filter((text) => !schema.safeParse(text).success)).toEqual([]);
  expect(invalid.filter((text) => applies(text) && schema.safeParse(text).success)).toEqual([]);
  expect(Math.min(valid.length, invalid.length)).toBeGreaterThan(10);
});
