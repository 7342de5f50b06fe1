import { decode as decodeVarint } from '@atcute/varint';
import { sha256Of } from '../base/digest.ts';
import { dig } from '../base/json.ts';
import { type CidLink, decodeWhole, isLink } from './cbor.ts';

const MAX_RECORD_BYTES = 1_000_000;
const HASH_BYTES = 32;

/** From the end, since CIDs begin alike. */
function isAt(whole: Uint8Array, start: number, part: Uint8Array): boolean {
  let at = part.length;
  while (at > 0 && whole[start + at - 1] === part[at - 1]) at--;
  return at === 0;
}

/**
 * Finds blocks by CID in a CAR, which is a header and then blocks, each after its length and beginning with its CID.
 * A library's reader makes several objects of each, and here most are only stepped over. Nothing is read before the
 * first use, and only blocks that are asked for are hashed.
 */
export class Blocks {
  readonly #car: Uint8Array;
  #spans: { start: number; end: number }[] | undefined;

  constructor(car: Uint8Array) {
    this.#car = car;
  }

  /** The first root, if the header has one. */
  get root(): CidLink | undefined {
    const [header] = this.#sections;
    const root = header && dig(decodeWhole(this.#car.subarray(header.start, header.end)), 'roots', 0);
    return isLink(root) ? root : undefined;
  }

  /** By the bytes of its CID. */
  get(cid: Uint8Array): Uint8Array {
    const span = this.#sections.find(({ start, end }) => end - start >= cid.length && isAt(this.#car, start, cid));
    if (!span) throw new Error('its block is missing');
    const block = this.#car.subarray(span.start + cid.length, span.end);
    if (block.length > MAX_RECORD_BYTES) throw new Error('its record is larger than 1 MB');
    if (!isAt(cid, cid.length - HASH_BYTES, sha256Of(block))) throw new Error('its block does not fit its CID');
    return block;
  }

  get #sections() {
    if (this.#spans) return this.#spans;
    this.#spans = [];
    try {
      for (let end = 0; end < this.#car.length; ) {
        const { value: length, nextOffset: start } = decodeVarint(this.#car, end, 8);
        end = start + length;
        if (length === 0 || end > this.#car.length) break;
        this.#spans.push({ start, end });
      }
    } catch {
      // The blocks before the damage are still good, and the rest are reported as missing.
    }
    return this.#spans;
  }
}
