import { MAX_PACK_BYTES } from './pack.ts';

const MAX_BYTES = 4 * MAX_PACK_BYTES;

/** The bytes of the packs last stored or read. A pack is read to plan its flight, and again when that is claimed. */
export class RecentPacks {
  readonly #byId = new Map<number, Uint8Array>();
  #bytes = 0;

  get(id: number): Uint8Array | undefined {
    return this.#byId.get(id);
  }

  add(id: number, data: Uint8Array): void {
    if (data.length > MAX_PACK_BYTES) return;
    this.#byId.set(id, data);
    this.#bytes += data.length;
    for (const oldest of this.#byId.keys()) {
      if (this.#bytes <= MAX_BYTES) break;
      this.delete(oldest);
    }
  }

  delete(id: number): void {
    this.#bytes -= this.#byId.get(id)?.length ?? 0;
    this.#byId.delete(id);
  }
}
