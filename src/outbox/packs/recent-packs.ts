import { type Entry, LARGE_PACK_BYTES } from './pack.ts';

const MAX_BYTES = 6_000_000;

/** `bytes` is its size once `entries` have been decoded. */
export type OpenPack = { bytes: number; data: Uint8Array; entries?: Entry[] };

/**
 * Caches the packs last stored or read. A pack is read to enter the window, and again for each slice that is cut from
 * it.
 */
export class RecentPacks {
  readonly #byId = new Map<number, OpenPack>();
  #bytes = 0;

  readonly hasRoom = (bytes: number): boolean => bytes <= MAX_BYTES;

  get(id: number): OpenPack | undefined {
    return this.#byId.get(id);
  }

  add(id: number, read: OpenPack): OpenPack {
    if (read.bytes > LARGE_PACK_BYTES) return read;
    this.#byId.set(id, read);
    this.#bytes += read.bytes;
    for (const oldest of this.#byId.keys()) {
      if (this.#bytes <= MAX_BYTES) break;
      this.delete(oldest);
    }
    return read;
  }

  delete(id: number): void {
    this.#bytes -= this.#byId.get(id)?.bytes ?? 0;
    this.#byId.delete(id);
  }
}
