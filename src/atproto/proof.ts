import { decode, encode, fromBytes } from '@atcute/cbor';
import { fromString } from '@atcute/cid';
import { type FoundPublicKey, verifySig } from '@atcute/crypto';
import { MemoryBlockStore, NodeStore, NodeWalker } from '@atcute/mst';
import { isCommit } from '@atcute/repo';
import { Blocks } from './blocks.ts';

/** A commit as a firehose frame gives it. */
export interface Signed {
  did: string;
  rev: string;
  car: Uint8Array;
}

/** A signature that is malformed, or not in its low form, is as wrong as any other. */
export const isSignedBy = (key: FoundPublicKey, signature: Uint8Array, data: Uint8Array): Promise<boolean> =>
  verifySig(key, Uint8Array.from(signature), Uint8Array.from(data)).catch(() => false);

/** The CID that a tree has at a path, or null if it proves that there is none. Throws if its blocks prove neither. */
export async function valueAt(
  find: (cid: string) => Uint8Array | undefined,
  root: string,
  path: string,
): Promise<string | null> {
  // The library checks each node against its CID.
  const store = Object.assign(new MemoryBlockStore(), { get: async (cid: string) => find(cid) ?? null });
  const walker = await NodeWalker.create(new NodeStore(store), root);
  return (await walker.findRpath(path))?.$link ?? null;
}

/** Throws unless the frame's blocks hold a commit of its account and rev. */
export function openCommit({ did, rev, car }: Signed) {
  const blocks = new Blocks(car);
  const { root } = blocks;
  const commit: unknown = root && decode(blocks.get(root));
  if (!isCommit(commit)) throw new Error('it has no signed commit');
  if (commit.did !== did || commit.rev !== rev) throw new Error('its signed commit is of another account or rev');
  const { sig, ...unsigned } = commit;
  return {
    isSignedBy: (key: FoundPublicKey) => isSignedBy(key, fromBytes(sig), encode(unsigned)),
    valueAt: (path: string) => valueAt((cid) => blocks.find(fromString(cid).bytes)?.bytes, commit.data.$link, path),
  };
}
