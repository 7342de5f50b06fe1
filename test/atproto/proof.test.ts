import { Buffer } from 'node:buffer';
import { fromString, toCidLink } from '@atcute/cid';
import { MemoryBlockStore, NodeStore, NodeWrangler } from '@atcute/mst';
import { expect, inject, test } from 'vitest';
import { keyIn } from '../../src/atproto/keys.ts';
import { isSignedBy, valueAt } from '../../src/atproto/proof.ts';

const corpus = inject('corpus');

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
      expect(await valueAt((cid) => blocks.get(cid), root, key)).toBe(adds.includes(key) ? leafValue : null);
      await expect(valueAt(() => undefined, root, key)).rejects.toThrow();
    }
  }
});
