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
