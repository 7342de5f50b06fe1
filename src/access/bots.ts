import { guardedFetch } from '../atproto/get.ts';
import { resolvePds } from '../atproto/identity.ts';
import { dig, stringOr, tryParse } from '../base/json.ts';
import type { Settings } from '../settings/index.ts';
import type { Destination } from '../subscriptions/schema.ts';
import type { Grants } from './grants.ts';
import type { Vault } from './vault.ts';

type Bot = Destination & { type: 'record' };

/** What the PDS answered. `isRefused`: the owner has to act before anything more can be written. */
export interface Written {
  status: number;
  headers: [string, string][];
  text: string;
  isRefused?: boolean;
}

const NOT_CONNECTED: Written = {
  status: 401,
  headers: [],
  text: 'The account is not connected, or its grant was revoked.',
  isRefused: true,
};

const postOf = (body: object, token?: string) => ({
  method: 'POST',
  headers: { 'Content-Type': 'application/json', ...(token && { Authorization: `Bearer ${token}` }) },
  body: JSON.stringify(body),
});

const read = async (response: Response): Promise<Written> => ({
  status: response.status,
  headers: [...response.headers],
  text: await response.text(),
});

/** Makes bots' writes, for consumers: only here is there one holder for each account's tokens. */
export class Bots {
  readonly #settings: Settings;
  readonly #vault: Vault;
  readonly #grants: Grants;
  /** By sealed app password. One that expires is replaced by signing in again, so no refresh token is kept. */
  readonly #logins = new Map<string, Promise<{ pds: string; answer: Written }>>();

  constructor(settings: Settings, vault: Vault, grants: Grants) {
    this.#settings = settings;
    this.#vault = vault;
    this.#grants = grants;
  }

  isConnected({ account, collection, appPassword }: Bot): boolean {
    return appPassword !== undefined || this.#grants.covers(account, collection);
  }

  /** Without a record, it deletes. A record that is already there is left as it is, and answered with `InvalidSwap`. */
  async write(bot: Bot, rkey: string, record: unknown): Promise<Written> {
    const { account: repo, collection, appPassword } = bot;
    const path = `/xrpc/com.atproto.repo.${record ? 'putRecord' : 'deleteRecord'}`;
    const body = { repo, collection, rkey, ...(record ? { record, swapRecord: null } : {}) };
    if (appPassword) return this.#withPassword(repo, appPassword, path, body, true);
    const session = this.isConnected(bot) ? await this.#grants.session(repo) : undefined;
    if (!session) return NOT_CONNECTED;
    const answer = await session.fetchHandler(path, postOf(body)).then(read, (error) => {
      if (this.isConnected(bot)) throw error;
    });
    return answer && this.isConnected(bot) ? { ...answer, isRefused: answer.status === 403 } : NOT_CONNECTED;
  }

  async #withPassword(did: string, sealed: string, path: string, body: object, mayRetry: boolean): Promise<Written> {
    const network = { settings: this.#settings };
    const call = async (url: string, init: RequestInit) => read(await guardedFetch(new Request(url, init), network));
    const logIn = async () => {
      const [pds, password] = [await resolvePds(did, network), await this.#vault.open(sealed)];
      return {
        pds,
        answer: password
          ? await call(`${pds}/xrpc/com.atproto.server.createSession`, postOf({ identifier: did, password }))
          : NOT_CONNECTED,
      };
    };
    const login = this.#logins.get(sealed) ?? logIn();
    this.#logins.set(sealed, login);
    const forget = () => this.#logins.get(sealed) === login && this.#logins.delete(sealed);
    const { pds, answer } = await login.catch((error) => {
      forget();
      throw error;
    });
    const token = stringOr(dig(tryParse(answer.text), 'accessJwt'));
    if (!token) {
      forget();
      return answer.status < 300
        ? { status: 502, headers: [], text: 'The PDS gave no token.' }
        : { ...answer, isRefused: answer.status === 401 };
    }
    const written = await call(pds + path, postOf(body, token));
    if (written.status !== 401 && !/"(Expired|Invalid)Token"/.test(written.text)) return written;
    forget();
    return mayRetry ? this.#withPassword(did, sealed, path, body, false) : written;
  }
}
