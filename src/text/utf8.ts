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

/** In a buffer of its own and of just that size, which `Buffer.concat` does not promise. */
export function joinBytes(parts: Uint8Array[]): Uint8Array {
  const joined = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    joined.set(part, at);
    at += part.length;
  }
  return joined;
}
