import { constants, zstdCompressSync, zstdDecompressSync } from 'node:zlib';

/** How a Zstandard frame begins. It is not UTF-8, so no text does. */
const MAGIC = [0x28, 0xb5, 0x2f, 0xfd];
/** Lower levels leave over a third more bytes, and are hardly quicker. */
const params = { [constants.ZSTD_c_compressionLevel]: 1, [constants.ZSTD_c_hashLog]: 12 };

export const compressed = (text: Uint8Array): Uint8Array =>
  zstdCompressSync(text, { params, chunkSize: 64 + (text.length >> 1) });

/** Text that was not compressed is given back as it is. */
export function expanded(bytes: Uint8Array, size: number): Uint8Array {
  if (MAGIC.some((byte, at) => bytes[at] !== byte)) return bytes;
  // Without `info` the runtime copies the result a byte at a time, which takes longer than making it.
  const result: unknown = zstdDecompressSync(bytes, { chunkSize: size + 64, info: true } as object);
  const { buffer, byteOffset, length } = (result as { buffer: Uint8Array }).buffer;
  return new Uint8Array(buffer, byteOffset, length);
}
