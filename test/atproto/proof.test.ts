import { Buffer } from 'node:buffer';
import { encode, toBytes } from '@atcute/cbor';
import { createSync, fromString, toCidLink } from '@atcute/cid';
import { MemoryBlockStore, NodeStore, NodeWrangler } from '@atcute/mst';
import * as fc from 'fast-check';
import { expect, inject, test } from 'vitest';
import { Blocks } from '../../src/atproto/blocks.ts';
import { cidText, decodeWhole } from '../../src/atproto/cbor.ts';
import { valueAt } from '../../src/atproto/proof.ts';
import { isSignedBy, keyIn } from '../../src/atproto/signatures.ts';
import { searchNode } from '../../src/atproto/tree-node.ts';
import { blockOf, carOf } from '../../src/cli/simulator/repo.ts';

const corpus = inject('corpus');
const bytesOf = (cid) => fromString(cid).bytes;

test.skipIf(!corpus)('the signature vectors pass and fail as listed, with keys in both forms', async () => {
  for (const {
    publicKeyDid,
    didDocSuite,
    publicKeyMultibase,
    signatureBase64,
    messageBase64,
    validSignature,
  } of corpus.signatures) {
    for (const method of [
      { type: 'Multikey', publicKeyMultibase: publicKeyDid.slice(8) },
      { type: didDocSuite, publicKeyMultibase },
    ]) {
      const key = keyIn({ verificationMethod: [{ id: '#atproto', ...method }] }, 'atproto');
      const [signature, message] = [signatureBase64, messageBase64].map((text) => Buffer.from(text, 'base64'));
      expect(await isSignedBy(key, signature, message)).toBe(validSignature);
    }
  }
});

test.skipIf(!corpus)('the proof vectors prove their operations, and nothing without their blocks', async () => {
  for (const { keys, adds, dels, leafValue, rootAfterCommit, blocksInProof } of corpus.proofs) {
    const store = new MemoryBlockStore();
    const wrangler = new NodeWrangler(new NodeStore(store));
    let root = null;
    for (const key of [...keys, ...adds]) root = await wrangler.putRecord(root, key, toCidLink(fromString(leafValue)));
    for (const key of dels) root = await wrangler.deleteRecord(root, key);
    expect(root).toBe(rootAfterCommit);
    const blocks = new Map(await Promise.all(blocksInProof.map(async (cid) => [cid, await store.get(cid)])));
    for (const key of [...adds, ...dels]) {
      expect(valueAt((cid) => blocks.get(cidText(cid)), bytesOf(root), key)).toBe(
        adds.includes(key) ? leafValue : null,
      );
      expect(() => valueAt(() => undefined, bytesOf(root), key)).toThrow();
    }
  }
});

test('a walk finds in any tree what the library put there, and nothing else', () =>
  fc.assert(
    fc.asyncProperty(
      fc.uniqueArray(fc.stringMatching(/^[ab]{1,2}\/[a-c]{1,5}$/), { minLength: 2, size: 'medium' }),
      async (paths) => {
        const store = new MemoryBlockStore();
        const wrangler = new NodeWrangler(new NodeStore(store));
        const held = new Map(
          paths.flatMap((path, n) => (n % 2 ? [[path, toCidLink(createSync(0x71, Uint8Array.of(n)))]] : [])),
        );
        let root = null;
        for (const [path, value] of held) root = await wrangler.putRecord(root, path, value);
        for (const path of paths)
          expect(valueAt((cid) => store.blocks.get(cidText(cid)), bytesOf(root), path)).toBe(
            held.get(path)?.$link ?? null,
          );
      },
    ),
    { numRuns: 40 },
  ));

const [LEFT, BETWEEN, FIRST, SECOND] = [1, 2, 3, 4].map((n) => blockOf(encode(n)).link);
const text = (value) => new TextEncoder().encode(value);
const ENTRIES = [
  { k: toBytes(text('a/b')), p: 0, t: BETWEEN, v: FIRST },
  { k: toBytes(text('d')), p: 2, t: null, v: SECOND },
];
const PATHS = ['a/a', 'a/b', 'a/c', 'a/d', 'a/e'];

function searched(node, path) {
  const found = searchNode(node, text(path));
  return found && [found.isRecord, cidText(found.cid)];
}

test('a node’s fields may come in any order, but not twice', () => {
  const map = (...pairs) => Buffer.concat([Uint8Array.of(0xa0 + pairs.length), ...pairs.flat().map(encode)]);
  const answers = [[false, LEFT.$link], [true, FIRST.$link], [false, BETWEEN.$link], [true, SECOND.$link], null];
  const [e, l] = [
    ['e', ENTRIES],
    ['l', LEFT],
  ];
  for (const node of [map(e, l), map(l, e)]) expect(PATHS.map((path) => searched(node, path))).toEqual(answers);
  for (const node of [map(e, l, l), map(e, e, l), map(l), map(e), Buffer.concat([map(e, l), encode(0)])])
    expect(() => searched(node, 'a/a')).toThrow('malformed');
});

test('of a damaged node, a search says what a full decoding does, or refuses it', () => {
  const whole = encode({ e: ENTRIES, l: LEFT });
  const slowly = (node, path) => {
    const { e, l } = decodeWhole(node);
    let [key, below] = [Buffer.alloc(0), l];
    for (const { k, p, t, v } of e) {
      key = Buffer.concat([key.subarray(0, p), k.buf ?? k]);
      const order = Buffer.compare(key, text(path));
      if (order === 0) return [true, v.$link];
      if (order > 0) break;
      below = t;
    }
    return below && [false, below.$link];
  };
  const orNothing = (search, ...given) => {
    try {
      return search(...given);
    } catch {
      return undefined;
    }
  };
  let compared = 0;
  const damage = fc.array(fc.tuple(fc.nat(whole.length - 1), fc.nat(255)), { minLength: 1, maxLength: 3 });
  fc.assert(
    fc.property(damage, fc.constantFrom(...PATHS), fc.nat(whole.length - 1), (changes, path, cut) => {
      const node = Uint8Array.from(whole);
      for (const [at, byte] of changes) node[at] = byte;
      const [quick, slow] = [searched, slowly].map((search) => orNothing(search, node, path));
      // A link that the search does not follow may be no CID, which only the full decoding notices.
      if (quick !== undefined && slow !== undefined && ++compared) expect(quick).toEqual(slow);
      expect(() => searched(whole.subarray(0, cut), path)).toThrow('malformed');
    }),
    { numRuns: 2000 },
  );
  expect(compared).toBeGreaterThan(200);
});

test('a CAR gives the blocks before any damage, and none that does not fit its CID', async () => {
  const blocks = ['short', 'medium'.repeat(40), 'long'.repeat(400)].map((value) => blockOf(encode(value)));
  const car = await carOf(blocks);
  const read = (bytes, { link }) => decodeWhole(new Blocks(bytes).get(link.bytes));
  expect(blocks.map((block) => read(car, block).length)).toEqual([5, 240, 1600]);
  expect(new Blocks(car).root.$link).toBe(blocks[0].link.$link);
  expect(read(car.subarray(0, -1), blocks[1])).toHaveLength(240);
  expect(() => read(car.subarray(0, -1), blocks[2])).toThrow('missing');
  for (const [index, word] of ['short', 'medium', 'long'].entries()) {
    const changed = Buffer.from(car);
    changed[changed.indexOf(word)]++;
    expect(() => read(changed, blocks[index])).toThrow('does not fit');
  }
});
