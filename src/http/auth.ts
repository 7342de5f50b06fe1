import { timingSafeEqual } from 'node:crypto';
import type { Context } from 'hono';
import { deleteCookie, getCookie, getSignedCookie, setCookie, setSignedCookie } from 'hono/cookie';
import { auth as basicCredentials } from 'hono/utils/basic-auth';
import { KEY_PREFIX } from '../access/api-keys.ts';
import { hashOf } from '../access/secret.ts';
import { SESSION_SECONDS } from '../access/sign-in.ts';
import type { Actor } from '../base/actor.ts';
import { RequestError } from '../base/errors.ts';
import { isLoopback } from '../base/hosts.ts';
import { toUtf8 } from '../base/utf8.ts';
import { readSettings } from '../settings/index.ts';
import { type App, processor } from './context.ts';
import type { Given, Route } from './route.ts';

const TOKEN_COOKIE = 'jetbridge_session';
const ACCOUNT_COOKIE = 'jetbridge_account';
const COOKIE = { httpOnly: true, sameSite: 'Strict', maxAge: SESSION_SECONDS } as const;

/** Hashing first makes the time the same whatever the lengths. */
export const isSame = (given: string | undefined, secret: string | undefined): boolean =>
  given !== undefined && secret !== undefined && timingSafeEqual(toUtf8(hashOf(given)), toUtf8(hashOf(secret)));

/** Browsers send at least one of these headers with a cross-site request that can act; curl sends neither. */
function isCrossSite(c: Context<App>): boolean {
  const site = c.req.header('sec-fetch-site') ?? 'none';
  const origin = c.req.header('origin');
  return !['same-origin', 'none'].includes(site) || (origin !== undefined && origin !== new URL(c.req.url).origin);
}

export function refuseCrossSite(c: Context<App>): void {
  if (isCrossSite(c)) throw new RequestError(403, 'Cross-site requests are refused.');
}

/** The cookie holds its expiry, signed with the token: changing the token signs everyone out. */
export const startTokenSession = (c: Context<App>, token: string): Promise<void> =>
  setSignedCookie(c, TOKEN_COOKIE, String(Date.now() + SESSION_SECONDS * 1000), token, {
    ...COOKIE,
    secure: c.req.url.startsWith('https:'),
  });

export const startAccountSession = (c: Context<App>, secret: string): void =>
  setCookie(c, ACCOUNT_COOKIE, secret, { ...COOKIE, secure: true });

export async function endSessions(c: Context<App>): Promise<void> {
  deleteCookie(c, TOKEN_COOKIE);
  const secret = deleteCookie(c, ACCOUNT_COOKIE, { secure: true });
  if (secret) await processor(c).endSession(hashOf(secret));
}

/** By what a browser adds by itself, whichever site asked. */
async function browserActor(c: Context<App>, isTaps: boolean): Promise<Actor | undefined> {
  const { ADMIN_TOKEN: token, TAP_ADMIN_PASSWORD, ADMINS } = readSettings(c.env);
  const basic = basicCredentials(c.req.raw);
  const password = basic?.username === 'admin' ? basic.password : undefined;
  if (isTaps && isSame(password, TAP_ADMIN_PASSWORD)) return { name: 'TAP_ADMIN_PASSWORD' };
  if (isSame(password, token) || (token && Number(await getSignedCookie(c, token, TOKEN_COOKIE)) > Date.now()))
    return { name: 'ADMIN_TOKEN' };
  const secret = ADMINS && getCookie(c, ACCOUNT_COOKIE);
  return secret ? processor(c).actorOf('session', hashOf(secret)) : undefined;
}

/** Throws the reason if the caller is nobody that we know. */
export async function identify(c: Context<App>, isTaps = false): Promise<Actor> {
  const { ADMIN_TOKEN: token, ADMINS } = readSettings(c.env);
  const bearer = /^Bearer +(.+)$/i.exec(c.req.header('authorization') ?? '')?.[1];
  if (isSame(bearer, token)) return { name: 'ADMIN_TOKEN' };
  if (bearer?.startsWith(KEY_PREFIX)) {
    const actor = await processor(c).actorOf('key', hashOf(bearer));
    if (actor) return actor;
    throw new RequestError(401, 'This key is unknown, or has been revoked.');
  }
  const actor = await browserActor(c, isTaps);
  if (actor) {
    refuseCrossSite(c);
    return actor;
  }
  if (token !== undefined)
    throw new RequestError(401, 'Send ADMIN_TOKEN as a bearer token, or as the Basic password of admin.');
  if (ADMINS) throw new RequestError(401, 'Sign in on the dashboard, or send an API key as a bearer token.');
  if (isLoopback(new URL(c.req.url).hostname) && !isCrossSite(c)) return { name: 'localhost' };
  throw new RequestError(
    401,
    'This route needs ADMIN_TOKEN, and none is set. Run: npx wrangler secret put ADMIN_TOKEN',
  );
}

/** Call before the request's body is read. */
export async function admit(c: Context<App>, { access, isTaps }: Route): Promise<void> {
  if (access === 'public') return;
  const actor = await identify(c, isTaps).catch((error) => {
    // A Basic challenge would put a password box over the dashboard when its session ends.
    const scheme = c.req.header('sec-fetch-dest') === 'empty' ? 'Bearer' : 'Basic';
    if (error.status === 401) c.header('WWW-Authenticate', `${scheme} realm="jetbridge"`);
    throw error;
  });
  if (actor.key && !actor.key.scopes.includes(access)) {
    throw new RequestError(
      403,
      access === 'admin' ? 'This route is for admins: no key may call it.' : `This key lacks the scope ${access}.`,
    );
  }
  c.set('actor', actor);
}

export async function checkSubscription(c: Context<App>, { about }: Route, given: Given): Promise<void> {
  const own = c.var.actor?.key?.subscription;
  if (own && (await about?.(c, given)) !== own)
    throw new RequestError(403, `This key is for the subscription ${own} alone.`);
}
