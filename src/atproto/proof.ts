import { encode, fromBytes } from '@atcute/cbor';
import { isCommit } from '@atcute/repo';
import { toUtf8 } from '../base/utf8.ts';
import { Blocks } from './blocks.ts';
import { type CidLink, cidText, decodeWhole } from './cbor.ts';
import { searchNode } from './tree-node.ts';

/** A commit as a firehose frame gives it. */
export interface Signed {
  did: string;
  rev: string;
  car: Uint8Array;
}

/** A key's height is half the leading zeros of a hash of 256 bits. */
const MAX_DEPTH = 129;

/**
 * The CID that a tree has at a path, or null if it proves that there is none. Throws if its blocks prove neither.
 * `get` checks each block against its CID. Only the way to the path is read: the library's walk also hashes every key
 * that it passes, to check the tree's balance, which takes longer than the signature and proves nothing about this path.
 */
export function valueAt(get: (cid: Uint8Array) => Uint8Array, root: Uint8Array, path: string): string | null {
  const wanted = toUtf8(path);
  for (let [depth, below] = [0, root]; depth < MAX_DEPTH; depth++) {
    const found = searchNode(get(below), wanted);
    if (!found || found.isRecord) return found && cidText(found.cid);
    below = found.cid;
  }
  throw new Error('the tree is malformed');
}

/** Throws unless the frame's blocks hold a commit of its account and rev. */
export function openCommit({ did, rev, car }: Signed) {
  const blocks = new Blocks(car);
  const { root } = blocks;
  const commit = root && decodeWhole(blocks.get(root.bytes));
  if (!isCommit(commit)) throw new Error('it has no signed commit');
  if (commit.did !== did || commit.rev !== rev) throw new Error('its signed commit is of another account or rev');
  const { sig, ...unsigned } = commit;
  return {
    signature: fromBytes(sig),
    data: encode(unsigned),
    valueAt: (path: string) => valueAt((cid) => blocks.get(cid), (commit.data as CidLink).bytes, path),
  };
}
