import { type FoundPublicKey, getPublicKeyFromDidController } from '@atcute/crypto';
import { dig, stringOr } from '../base/json.ts';
import { LookupError, type Network } from './get.ts';
import { didDocument, entryIn } from './identity.ts';

const MAX_CACHED = 50_000;
const TTL_MS = 86_400_000;
/** Well within an invocation's connections, so that a waiting request does not spend its timeout. */
const AT_ONCE = 5;

export function keyIn(document: unknown, name: string): FoundPublicKey {
  const method = entryIn(document, 'verificationMethod', name);
  const [type, publicKeyMultibase] = [stringOr(dig(method, 'type')), stringOr(dig(method, 'publicKeyMultibase'))];
  try {
    return getPublicKeyFromDidController({ type, publicKeyMultibase });
  } catch {
    throw new LookupError('final', `the document of ${dig(document, 'id')} has no usable #${name} key`);
  }
}

/** The public keys of one purpose, by DID. In memory only. */
export class Keys {
  readonly #network: Network;
  readonly #name: string;
  readonly #byDid = new Map<string, { key: Promise<FoundPublicKey>; untilMs: number }>();
  readonly #turns: Promise<unknown>[] = [];
  #next = 0;

  constructor(network: Network, name: 'atproto' | 'atproto_label') {
    this.#network = network;
    this.#name = name;
  }

  /** A failure is kept too, until `forget`. `isUrgent`: it does not wait behind keys that are fetched ahead. */
  get(did: string, isUrgent = false): Promise<FoundPublicKey> {
    const known = this.#byDid.get(did);
    if (known && known.untilMs > Date.now()) return known.key;
    const turn = this.#next++ % AT_ONCE;
    const key = Promise.resolve(isUrgent || this.#turns[turn])
      .then(() => didDocument(did, this.#network))
      .then((document) => keyIn(document, this.#name));
    const ended = key.catch(() => {});
    if (!isUrgent) this.#turns[turn] = ended;
    this.forget(did);
    if (this.#byDid.size >= MAX_CACHED) this.forget(this.#byDid.keys().next().value ?? '');
    this.#byDid.set(did, { key, untilMs: Date.now() + TTL_MS });
    return key;
  }

  forget(did: string): void {
    this.#byDid.delete(did);
  }
}
