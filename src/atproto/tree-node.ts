/**
 * Searches one node of a repository's tree, in place. A general decoder makes an object of every key and link, which
 * for a commit's proof takes about a third as long as its signature, and a search uses one link of each node.
 *
 * A node is the CBOR map `{ e: entries, l: link or null }`. An entry is `{ k, p, t, v }`: its key is the first `p` bytes
 * of the key before it and then `k`, `v` links to its record, and `t` to the keys between it and the next. `l` links to
 * the keys before the first.
 */

const [NUMBER, BYTES, TEXT, LIST, MAP, TAG] = [0, 2, 3, 4, 5, 6];
const [NULL, CID_TAG] = [0xf6, 42];
const MAX_KEY_BYTES = 1024;
/** In place of where a link or a byte string begins. */
const [NONE, MISSING] = [0, -1];

const malformed = () => new Error('a node is malformed');

class Cursor {
  at = 0;
  readonly #node: Uint8Array;

  constructor(node: Uint8Array) {
    this.#node = node;
  }

  /** Reads an item's head, and gives its number or length. */
  head(type: number): number {
    const first = this.#byte();
    const short = first & 31;
    if (first >> 5 !== type || short > 26) throw malformed();
    let value = short < 24 ? short : 0;
    for (let left = short < 24 ? 0 : 1 << (short - 24); left > 0; left--) value = value * 256 + this.#byte();
    return value;
  }

  /** Every field's name is one letter. */
  name(): string {
    if (this.head(TEXT) !== 1) throw malformed();
    return String.fromCharCode(this.#byte());
  }

  /** Steps over a byte string, and gives where its bytes begin. */
  bytes(): number {
    const length = this.head(BYTES);
    this.at += length;
    return this.at - length;
  }

  /** Steps over a link or a null, and gives where the link begins. */
  link(): number {
    const start = this.at;
    if (this.#node[start] === NULL) this.at++;
    else if (this.head(TAG) !== CID_TAG || this.#node[this.bytes()] !== 0) throw malformed();
    return this.at === start + 1 ? NONE : start;
  }

  /** The CID of the link that begins here. */
  cidAt(start: number): Uint8Array {
    this.at = start;
    this.head(TAG);
    return this.#node.subarray(this.bytes() + 1, this.at);
  }

  #byte(): number {
    const byte = this.#node[this.at++];
    if (byte === undefined) throw malformed();
    return byte;
  }
}

const key = new Uint8Array(MAX_KEY_BYTES);

function compareKey(length: number, wanted: Uint8Array): number {
  for (let at = 0; at < length && at < wanted.length; at++)
    if (key[at] !== wanted[at]) return (key[at] ?? 0) - (wanted[at] ?? 0);
  return length - wanted.length;
}

/** The CID of the wanted key's record, or else of the node below that would hold it, or null if there is none below. */
export function searchNode(node: Uint8Array, wanted: Uint8Array): { isRecord: boolean; cid: Uint8Array } | null {
  const cursor = new Cursor(node);
  let [left, order, length, hasEntries] = [MISSING, -1, 0, false];
  let found: number | undefined;
  for (let fields = cursor.head(MAP); fields > 0; fields--) {
    const field = cursor.name();
    if (field === 'l' && left === MISSING) {
      left = cursor.link();
      continue;
    }
    if (field !== 'e' || hasEntries) throw malformed();
    hasEntries = true;
    for (let entries = cursor.head(LIST); entries > 0; entries--) {
      let [start, end, shared, below, record] = [MISSING, 0, MISSING, MISSING, MISSING];
      for (let members = cursor.head(MAP); members > 0; members--) {
        const name = cursor.name();
        if (name === 'k' && start === MISSING) [start, end] = [cursor.bytes(), cursor.at];
        else if (name === 'p' && shared === MISSING) shared = cursor.head(NUMBER);
        else if (name === 't' && below === MISSING) below = cursor.link();
        else if (name === 'v' && record === MISSING) record = cursor.link();
        else throw malformed();
      }
      if (order >= 0) continue;
      if (start === MISSING || shared === MISSING || shared > length || record <= NONE) throw malformed();
      if (shared + end - start > MAX_KEY_BYTES) throw malformed();
      for (length = shared; start < end; ) key[length++] = node[start++] ?? 0;
      order = compareKey(length, wanted);
      if (order <= 0) found = order === 0 ? record : below;
    }
  }
  found ??= left;
  if (!hasEntries || found === MISSING || cursor.at !== node.length) throw malformed();
  return found === NONE ? null : { isRecord: order === 0, cid: cursor.cidAt(found) };
}
