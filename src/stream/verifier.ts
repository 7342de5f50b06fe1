import type { FoundPublicKey } from '@atcute/crypto';
import { LookupError } from '../atproto/get.ts';
import type { Keys } from '../atproto/keys.ts';
import { openCommit } from '../atproto/proof.ts';
import { messageOf } from '../base/errors.ts';
import type { StreamEvent } from '../events/event.ts';
import type { Frame } from '../events/frame.ts';

/** Checks the frames that need it before they are read. */
export interface Verifier {
  needs(frame: Frame): boolean;
  /** Starts on what `verify` will need, while earlier frames have their turn. */
  prepare(frame: Frame): void;
  /** The frame without the events that fail. Throws if that cannot be known yet. `tries` counts from 1. */
  verify(frame: Frame, tries: number): Promise<Frame>;
  /** Sees each frame as it is read. */
  passed?(frame: Frame): void;
}

/** A stranger chooses a did:web's host, so its silence cannot be allowed to stop the stream. */
const MAX_TRIES_OF_A_STRANGER = 3;

/** Whether the account's current key passes the check. A key that fails is fetched once more. */
export async function passesWithKey(
  keys: Keys,
  did: string,
  check: (key: FoundPublicKey) => Promise<boolean>,
): Promise<boolean> {
  if (await keys.get(did, true).then(check, () => false)) return true;
  keys.forget(did);
  try {
    return await check(await keys.get(did, true));
  } catch (error) {
    keys.forget(did);
    throw error;
  }
}

const isPassing = (error: unknown): boolean =>
  error instanceof LookupError && ['passing', 'limit'].includes(error.kind);

/** Takes the events that have a reason out of the frame. */
export function without(frame: Frame, reasons: (string | undefined)[]): Frame {
  const unverified = frame.events.flatMap((event, index) => {
    const reason = reasons[index];
    return reason === undefined ? [] : [{ event, reason }];
  });
  return { ...frame, events: frame.events.filter((_, index) => reasons[index] === undefined), unverified };
}

/** An event passes if its commit is signed by the account's current key, and the commit's tree proves it. */
export function commitVerifier(keys: Keys, isWanted: (event: StreamEvent) => boolean): Verifier {
  async function reasonsAgainst({ signed, events }: Frame): Promise<(string | undefined)[]> {
    if (!signed) return [];
    const commit = openCommit(signed);
    if (!(await passesWithKey(keys, signed.did, commit.isSignedBy)))
      throw new Error('its signature is not that of the account’s key');
    return Promise.all(
      events.map(async ({ kind, collection, rkey, cid }) => {
        if (kind !== 'commit') return undefined;
        const proven = await commit.valueAt(`${collection}/${rkey}`).catch(() => undefined);
        return proven === (cid || null) ? undefined : 'the commit’s tree does not prove it';
      }),
    );
  }

  return {
    needs: ({ signed, events }) => signed !== undefined && events.some(isWanted),
    prepare: ({ signed }) => void (signed && keys.get(signed.did)),
    passed({ events: [event] }) {
      if (event?.kind === 'identity') keys.forget(event.did);
    },
    async verify(frame, tries) {
      try {
        return without(frame, await reasonsAgainst(frame));
      } catch (error) {
        const mayWait = frame.signed?.did.startsWith('did:plc:') || tries < MAX_TRIES_OF_A_STRANGER;
        if (isPassing(error) && mayWait) throw error;
        return without(frame, Array(frame.events.length).fill(messageOf(error)));
      }
    },
  };
}
