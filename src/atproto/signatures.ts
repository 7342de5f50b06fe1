import { Buffer } from 'node:buffer';
import { getPublicKeyFromDidController, P256PublicKey } from '@atcute/crypto';
import { sha256Of } from '../base/digest.ts';
import { dig, stringOr } from '../base/json.ts';
import { LookupError } from './get.ts';
import { entryIn } from './identity.ts';
import { verifySecp256k1 } from './secp256k1.ts';

/** `k` for secp256k1 or `p` for P-256, and then the point in base64. It is text, so that many fit in memory and in a row. */
export type PublicKey = `${'k' | 'p'}${string}`;

/** Nothing here is in shared memory. */
type Bytes = Uint8Array<ArrayBuffer>;

const MAX_IMPORTED = 2000;
/** Importing a P-256 key takes about as long as a check with it. */
const imported = new Map<PublicKey, P256PublicKey>();

export function keyIn(document: unknown, name: string): PublicKey {
  const method = entryIn(document, 'verificationMethod', name);
  const [type, publicKeyMultibase] = [stringOr(dig(method, 'type')), stringOr(dig(method, 'publicKeyMultibase'))];
  try {
    const found = getPublicKeyFromDidController({ type, publicKeyMultibase });
    if (found.publicKeyBytes.length > 65) throw new Error('too long');
    return `${found.type === 'p256' ? 'p' : 'k'}${Buffer.from(found.publicKeyBytes).toString('base64')}`;
  } catch {
    throw new LookupError('final', `the document of ${dig(document, 'id')} has no usable #${name} key`);
  }
}

const pointOf = (key: PublicKey) => Buffer.from(key.slice(1), 'base64');

async function importP256(key: PublicKey): Promise<P256PublicKey> {
  const found = await P256PublicKey.importRaw(pointOf(key));
  if (imported.size >= MAX_IMPORTED) imported.clear();
  imported.set(key, found);
  return found;
}

/** A signature that is malformed, or not in its low form, is as wrong as any other. */
export async function isSignedBy(key: PublicKey, signature: Uint8Array, data: Uint8Array): Promise<boolean> {
  if (key.startsWith('k')) return verifySecp256k1(pointOf(key), signature, sha256Of(data));
  try {
    return await (imported.get(key) ?? (await importP256(key))).verify(signature as Bytes, data as Bytes);
  } catch {
    return false;
  }
}
