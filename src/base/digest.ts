import { toBase64Url } from '@atcute/multibase';
import { sha256 } from '@noble/hashes/sha2.js';
import { toUtf8 } from './utf8.ts';

// Making a hash's buffers takes longer than hashing an id, so one is kept and started afresh.
const [fresh, hash, sum] = [sha256.create(), sha256.create(), new Uint8Array(32)];
const kept = sum.subarray(0, 16);

/**
 * 128 bits, in characters that are safe in a header and free of the full stop that signatures split on.
 * Hashed in JavaScript: for a text this short, the call into the runtime costs more than the hash.
 */
export function digest(text: string): string {
  fresh._cloneInto(hash).update(toUtf8(text)).digestInto(sum);
  return toBase64Url(kept);
}
