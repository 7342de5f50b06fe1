import { describe, expect, inject, test } from 'vitest';
import { parseLexicon } from '../../src/atproto/lexicon-documents.ts';
import { LexiconStore } from '../../src/atproto/lexicons.ts';
import { withDatabase } from '../support/storage.ts';

const corpus = inject('corpus');
const names = (vectors) => vectors.map(({ name }) => name);

// The three exceptions are where @atproto/lexicon is more lenient than the spec.
describe.skipIf(!corpus)('the lexicon vectors', () => {
  test('for documents are taken and refused as listed', () => {
    const parses = ({ lexicon }) => {
      try {
        return Boolean(parseLexicon(lexicon, lexicon.id));
      } catch {
        return false;
      }
    };
    expect(names(corpus.lexicons.valid.filter((vector) => !parses(vector)))).toEqual([]);
    expect(names(corpus.lexicons.invalid.filter(parses))).toEqual(['defined unknown']);
  });

  test('for records are taken and refused as listed', () =>
    withDatabase(async (db) => {
      const { id } = corpus.recordLexicon;
      const store = new LexiconStore(db, {});
      await store.put(id, corpus.recordLexicon, []);
      expect(corpus.records.valid.flatMap(({ data }) => store.faultIn(id, data) ?? [])).toEqual([]);
      expect(names(corpus.records.invalid.filter(({ data }) => !store.faultIn(id, data)))).toEqual([
        'blob too large',
        'blob wrong type',
      ]);
    }));
});

/** Whether a value passes as a field of this format. */
async function checkerFor(db, format) {
  const [id, store] = ['com.example.formats', new LexiconStore(db, {})];
  const record = { type: 'object', properties: { list: { type: 'array', items: { type: 'string', format } } } };
  await store.put(id, { lexicon: 1, id, defs: { main: { type: 'record', key: 'tid', record } } }, []);
  return (value) => store.faultIn(id, { $type: id, list: [value] }) === undefined;
}

test('a URI may have any legal scheme, and a datetime needs its zone', () =>
  withDatabase(async (db) => {
    expect(['web+ap://example.com/a', 'example.com'].map(await checkerFor(db, 'uri'))).toEqual([true, false]);
    const times = ['2026-01-02T03:04:05Z', '2026-01-02T03:04:05'];
    expect(times.map(await checkerFor(db, 'datetime'))).toEqual([true, false]);
  }));

test.skipIf(!corpus).for(Object.keys(corpus?.syntax ?? { any: 0 }))('the syntax vectors hold for %s', (format) =>
  withDatabase(async (db) => {
    const passes = await checkerFor(db, format);
    expect(corpus.syntax[format].valid.filter((value) => !passes(value))).toEqual([]);
    expect(corpus.syntax[format].invalid.filter(passes)).toEqual([]);
  }),
);
