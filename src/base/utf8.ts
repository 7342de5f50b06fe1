const encoder = new TextEncoder();
const decoder = new TextDecoder();
const SLAB_BYTES = 65_536;
let slab = new Uint8Array();

/** Short texts share a buffer, because making one for each costs more than encoding it. */
export function toUtf8(text: string): Uint8Array {
  const mostBytes = text.length * 3;
  if (mostBytes > SLAB_BYTES / 4) return encoder.encode(text);
  if (mostBytes > slab.length) slab = new Uint8Array(SLAB_BYTES);
  const { written } = encoder.encodeInto(text, slab);
  const bytes = slab.subarray(0, written);
  slab = slab.subarray(written);
  return bytes;
}

export const fromUtf8 = (bytes: Uint8Array): string => decoder.decode(bytes);

export const lengthOf = (pieces: { length: number }[]): number => pieces.reduce((sum, piece) => sum + piece.length, 0);

/** The pieces end to end, in parts of at most this size. Each has a buffer of its own, and is made when it is asked for. */
export function* joinInParts(pieces: Uint8Array[], maxBytes: number): Generator<Uint8Array> {
  let left = lengthOf(pieces);
  let [part, at] = [new Uint8Array(Math.min(left, maxBytes)), 0];
  for (let piece of pieces) {
    while (piece.length > part.length - at) {
      part.set(piece.subarray(0, part.length - at), at);
      piece = piece.subarray(part.length - at);
      left -= part.length;
      yield part;
      [part, at] = [new Uint8Array(Math.min(left, maxBytes)), 0];
    }
    part.set(piece, at);
    at += piece.length;
  }
  yield part;
}

export const joinBytes = (pieces: Uint8Array[]): Uint8Array =>
  joinInParts(pieces, Number.POSITIVE_INFINITY).next().value;
