import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { postText } from '../../src/delivery/bot/post-text.ts';
import { render, runsOf } from '../../src/delivery/bot/render.ts';

const link = 'https://bsky.app/profile/ann.example';
const hostile = fc.string({ unit: fc.constantFrom('{{did}}', '{{', '"', '","admin":"', '\\', '$&', ' ', 'a') });

test('a stranger’s text stays a value', () => {
  fc.assert(
    fc.property(hostile, fc.object(), (text, object) => {
      const template = { a: '{{record.text}}', b: ['New: {{record.text}}'], c: '{{record.object}}', n: '{{record.n}}' };
      const made = render(template, { did: 'did:web:a.example', record: { text, object, n: 1 } });
      expect(JSON.parse(JSON.stringify(made))).toEqual({ a: text, b: [`New: ${text}`], n: 1 });
    }),
  );
});

test('a post is cut between characters, and only the template’s links get facets', () => {
  const unit = fc.constantFrom('a', 'é', '👨‍👩‍👧‍👦', 'https://stranger.example ');
  fc.assert(
    fc.property(unit, fc.nat(700), (piece, times) => {
      const values = { link, rkey: '3abc', record: { text: piece.repeat(times), tag: 'a b/' } };
      const { text, facets } = postText(
        runsOf('Né {{record.text}}: {{link}}, https://app.example/{{rkey}}/{{record.tag}}.', values),
      );
      const bytes = new TextEncoder().encode(text);
      expect([...new Intl.Segmenter().segment(text)].length).toBeLessThanOrEqual(300);
      expect(bytes.length).toBeLessThanOrEqual(3000);
      if (piece.length < 20) expect(text).toMatch(new RegExp(`^Né (${piece})*…?: `, 'u'));
      const uris = [link, 'https://app.example/3abc/a%20b%2F'];
      expect(facets.map(({ features }) => features[0].uri)).toEqual(uris);
      expect(
        facets.map(({ index }) => new TextDecoder().decode(bytes.subarray(index.byteStart, index.byteEnd))),
      ).toEqual(uris);
    }),
    { numRuns: 40 },
  );
});
