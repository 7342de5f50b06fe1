import { hash } from 'node:crypto';
import { sha256 } from '@noble/hashes/sha2.js';

/** Up to this the library hashes with no object of its own. Past it, making one takes longer than starting one afresh. */
const SHORT_BYTES = 119;
/** The runtime hashes far faster than JavaScript does, but a call into it costs as much as hashing so many bytes. */
const CALL_BYTES = 500;
const [fresh, kept] = [sha256.create(), sha256.create()];

export function sha256Of(bytes: Uint8Array): Uint8Array {
  if (bytes.length <= SHORT_BYTES) return sha256(bytes);
  if (bytes.length > CALL_BYTES) return hash('sha256', bytes, 'buffer');
  const sum = new Uint8Array(32);
  fresh._cloneInto(kept).update(bytes).digestInto(sum);
  return sum;
}

const encoder = new TextEncoder();
const scratch = new Uint8Array(3 * CALL_BYTES);
const BASE64URL = encoder.encode('ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_');
const codes: number[] = Array(22).fill(0);

/**
 * 128 bits as base64url, which is safe in a header and free of the full stop that signatures split on. The string is
 * made in one piece, since a library's, added to a character at a time, leaves 20 objects to collect for each event.
 */
export function digest(text: string): string {
  const sum = sha256Of(
    text.length > CALL_BYTES ? encoder.encode(text) : scratch.subarray(0, encoder.encodeInto(text, scratch).written),
  );
  sum[16] = 0;
  for (let index = 0, bit = 0; index < codes.length; index++, bit += 6) {
    const pair = ((sum[bit >> 3] ?? 0) << 8) | (sum[(bit >> 3) + 1] ?? 0);
    codes[index] = BASE64URL[(pair >> (10 - (bit & 7))) & 63] ?? 0;
  }
  return String.fromCharCode(...codes);
}
