import { BytesWrapper, CidLinkWrapper, decodeFirst as decodeCanonical } from '@atcute/cbor';
import * as cborg from 'cborg';
import { CID } from 'multiformats/cid';

const CID_TAG = 42;

/** A link of any version, codec and hash. */
class AnyLink {
  readonly $link: string;
  readonly bytes: Uint8Array;

  constructor(tagged: unknown) {
    if (!(tagged instanceof Uint8Array) || tagged[0] !== 0) throw new Error('a link is not a CID');
    this.bytes = tagged.subarray(1);
    this.$link = CID.decode(this.bytes).toString();
  }

  toJSON() {
    return { $link: this.$link };
  }
}

export type CidLink = AnyLink | CidLinkWrapper;

export const isLink = (value: unknown): value is CidLink => value instanceof CidLinkWrapper || value instanceof AnyLink;

const ATPROTO_CID_BYTES = 36;

/** As a link's `$link` gives it. */
export const cidText = (cid: Uint8Array): string =>
  cid.length === ATPROTO_CID_BYTES && cid[0] === 1 ? new CidLinkWrapper(cid).$link : CID.decode(cid).toString();

/**
 * The first value, and the bytes after it. The fast decoder takes only canonical CBOR with safe integers and
 * atproto's own CIDs. Servers pass on more than that, so what it refuses goes to a second.
 */
export function decodeFirst(bytes: Uint8Array): [unknown, Uint8Array] {
  try {
    return decodeCanonical(bytes);
  } catch {
    return cborg.decodeFirst(bytes, {
      allowBigInt: true,
      allowIndefinite: false,
      allowUndefined: false,
      allowNaN: false,
      allowInfinity: false,
      rejectDuplicateMapKeys: true,
      tags: { [CID_TAG]: (content) => new AnyLink(content()) },
    });
  }
}

export function decodeWhole(bytes: Uint8Array): unknown {
  const [value, rest] = decodeFirst(bytes);
  if (rest.length > 0) throw new Error('there are bytes after its end');
  return value;
}

/** The two decoders give byte strings differently. */
export function bytesIn(value: unknown): Uint8Array | undefined {
  if (value instanceof BytesWrapper) return value.buf;
  return value instanceof Uint8Array ? value : undefined;
}
