import { encode } from '@atcute/cbor';
import { isValidDid } from '@atproto/syntax';
import { bytesIn } from '../atproto/cbor.ts';
import type { Keys } from '../atproto/keys.ts';
import { isSignedBy } from '../atproto/proof.ts';
import { isObject, type JsonObject, listOf, stringOr } from '../base/json.ts';
import type { StreamEvent } from '../events/event.ts';
import { readV1 } from '../events/v1-event.ts';
import { envelope, microseconds } from '../events/v1-text.ts';
import { framedWire } from './firehose.ts';
import { passesWithKey, type Verifier, without } from './verifier.ts';

/** `com.atproto.label.subscribeLabels`. */
export const labelWire = framedWire((type, body) => {
  const frame = {
    timeUs: 0,
    events: [] as StreamEvent[],
    labels: [] as JsonObject[],
    skipped: 0,
    malformed: [] as string[],
  };
  if (type !== '#labels') return { ...frame, skipped: 1 };
  for (const label of listOf(body.labels)) {
    const [src, uri, cid, val, cts, exp] = ['src', 'uri', 'cid', 'val', 'cts', 'exp'].map(
      (name) => (isObject(label) && stringOr(label[name])) || undefined,
    );
    if (!isObject(label) || !src || !uri || !val || !cts) {
      frame.malformed.push('a label without a src, uri, val or cts');
      continue;
    }
    const did = uri.startsWith('at://') ? uri.split('/')[2] : uri;
    const timeUs = microseconds(cts);
    frame.timeUs = Math.max(frame.timeUs, timeUs);
    // A label may be on any URI, and only an account's or a record's has a place here.
    if (!isValidDid(did)) frame.skipped++;
    else {
      const shown = { src, uri, cid, val, neg: label.neg === true || undefined, cts, exp };
      frame.events.push(...readV1(envelope(did, timeUs || Date.now() * 1000, 'label', JSON.stringify(shown))).events);
      frame.labels.push(label);
    }
  }
  return frame;
});

function signedBytes({ sig: _, ...unsigned }: JsonObject): Uint8Array {
  try {
    return encode(unsigned);
  } catch {
    return new Uint8Array();
  }
}

/** A label passes if it is the labeler's own, and signed by its current key. Without that key, its stream waits. */
export function labelVerifier(keys: Keys, did: string, isWanted: (event: StreamEvent) => boolean): Verifier {
  return {
    needs: ({ events }) => events.some(isWanted),
    prepare: () => void keys.get(did),
    async verify(frame) {
      const reasons: (string | undefined)[] = [];
      for (const label of frame.labels ?? []) {
        const signature = bytesIn(label.sig);
        const passes =
          label.src === did &&
          signature &&
          (await passesWithKey(keys, did, (key) => isSignedBy(key, signature, signedBytes(label))));
        reasons.push(passes ? undefined : `it is not signed by the labeler ${did}`);
      }
      return without(frame, reasons);
    },
  };
}
