import { type CarEntry, fromUint8Array, verifyBlock } from '@atcute/car';
import { encode } from '@atcute/cbor';
import { decode as decodeVarint } from '@atcute/varint';
import { joinBytes } from '../base/utf8.ts';
import type { Link } from './cbor.ts';

export const MAX_RECORD_BYTES = 1_000_000;

const PLAIN_HEADER = encode({ version: 1, roots: [] });

function open(car: Uint8Array): Iterable<CarEntry> {
  try {
    return fromUint8Array(car, { verifyBlocks: false });
  } catch {
    // The library wants a canonical header, and nothing in it is needed here.
    const { value: length, nextOffset } = decodeVarint(car, 0, 8);
    const parts = [Uint8Array.of(PLAIN_HEADER.length), PLAIN_HEADER, car.subarray(nextOffset + length)];
    return fromUint8Array(joinBytes(parts), { verifyBlocks: false });
  }
}

/** Finds blocks by CID. The CAR is read on first use, and only blocks that are asked for are hashed. */
export function blockFinder(car: Uint8Array): (cid: Link) => Uint8Array {
  let entries: CarEntry[] | undefined;
  return (cid) => {
    if (!entries) {
      entries = [];
      try {
        for (const entry of open(car)) entries.push(entry);
      } catch {
        // The blocks before the damage are still good, and the rest are reported as missing.
      }
    }
    const entry = entries.find((candidate) => candidate.cid.bytes.every((byte, at) => byte === cid.bytes[at]));
    if (!entry) throw new Error('its block is missing');
    if (entry.bytes.length > MAX_RECORD_BYTES) throw new Error('its record is larger than 1 MB');
    verifyBlock(entry.cid, entry.bytes);
    return entry.bytes;
  };
}
