/** `evt_` and a digest. */
const [PREFIX_LENGTH, DIGEST_LENGTH] = [4, 22];

/**
 * A set of event ids that forgets the oldest first. It keeps them as bytes, since adding a minute's strings to a `Set`
 * and collecting them again costs about as much as hashing them.
 *
 * Ids are numbered as they come, and lie in a ring. Each bucket names its newest id, and each id the one before it in
 * its bucket. A search stops at a number that is forgotten, so forgetting only moves a mark.
 */
export class IdQueue {
  #ring = new Uint8Array(0);
  #newestIn = new Float64Array();
  #before = new Float64Array();
  /** The numbers of the oldest id and of the next. 0 is none. */
  #first = 1;
  #next = 1;

  get size(): number {
    return this.#next - this.#first;
  }

  /** False if it was there already. */
  add(id: string): boolean {
    if (this.size === this.#before.length) this.#grow();
    const [ring, slots] = [this.#ring, this.#before.length];
    const start = (this.#next % slots) * DIGEST_LENGTH;
    for (let at = 0; at < DIGEST_LENGTH; at++) ring[start + at] = id.charCodeAt(PREFIX_LENGTH + at);
    const bucket = this.#bucketAt(start);
    for (let other = this.#newestIn[bucket] ?? 0; other >= this.#first; other = this.#before[other % slots] ?? 0) {
      let same = 0;
      while (same < DIGEST_LENGTH && ring[start + same] === ring[(other % slots) * DIGEST_LENGTH + same]) same++;
      if (same === DIGEST_LENGTH) return false;
    }
    this.#link(this.#next++, bucket);
    return true;
  }

  forgetOldest(count: number): void {
    this.#first += count;
  }

  #bucketAt(start: number): number {
    let mixed = 0;
    for (let at = start; at < start + 6; at++) mixed = (Math.imul(mixed, 131) + (this.#ring[at] ?? 0)) | 0;
    return mixed & (this.#newestIn.length - 1);
  }

  #link(number: number, bucket: number): void {
    this.#before[number % this.#before.length] = this.#newestIn[bucket] ?? 0;
    this.#newestIn[bucket] = number;
  }

  /** With twice the slots an id lies where it did or one old ring further on, so two copies of that have all in place. */
  #grow(): void {
    const [old, slots] = [this.#ring, Math.max(16, 2 * this.#before.length)];
    this.#ring = new Uint8Array(slots * DIGEST_LENGTH);
    this.#ring.set(old);
    this.#ring.set(old, old.length);
    [this.#newestIn, this.#before] = [new Float64Array(slots), new Float64Array(slots)];
    for (let number = this.#first; number < this.#next; number++)
      this.#link(number, this.#bucketAt((number % slots) * DIGEST_LENGTH));
  }
}
