import { createHash, timingSafeEqual } from 'node:crypto';
import type { Context, MiddlewareHandler } from 'hono';
import { deleteCookie, getSignedCookie, setSignedCookie } from 'hono/cookie';
import { auth as basicCredentials } from 'hono/utils/basic-auth';
import { RequestError } from '../base/errors.ts';
import { isLoopback } from '../base/hosts.ts';
import { readSettings } from '../settings/index.ts';
import type { App } from './context.ts';

const COOKIE = 'jetbridge_session';
const SESSION_SECONDS = 7 * 86_400;

export const adminToken = (c: Context<App>): string | undefined => readSettings(c.env).ADMIN_TOKEN;

const hash = (text: string) => createHash('sha256').update(text).digest();

/** Hashing first makes the time the same whatever the lengths. */
export function isAdminToken(c: Context<App>, given: string | undefined): boolean {
  const token = adminToken(c);
  return token !== undefined && given !== undefined && timingSafeEqual(hash(given), hash(token));
}

/** Browsers send at least one of these headers with a cross-site request that can act; curl sends neither. */
function isCrossSite(c: Context<App>): boolean {
  const site = c.req.header('sec-fetch-site') ?? 'none';
  const origin = c.req.header('origin');
  return !['same-origin', 'none'].includes(site) || (origin !== undefined && origin !== new URL(c.req.url).origin);
}

export const crossSiteRefusal = (c: Context<App>): RequestError | undefined =>
  isCrossSite(c) ? new RequestError(403, 'Cross-site requests are refused.') : undefined;

/** The cookie holds its expiry, signed with the token: changing the token signs everyone out. */
export const startSession = (c: Context<App>, token: string): Promise<void> =>
  setSignedCookie(c, COOKIE, String(Date.now() + SESSION_SECONDS * 1000), token, {
    httpOnly: true,
    sameSite: 'Strict',
    secure: c.req.url.startsWith('https:'),
    maxAge: SESSION_SECONDS,
  });

export const endSession = (c: Context<App>): unknown => deleteCookie(c, COOKIE);

/** Why the request may not use admin routes, or undefined if it may. */
export async function refusalOf(c: Context<App>): Promise<RequestError | undefined> {
  const token = adminToken(c);
  if (token === undefined) {
    if (isLoopback(new URL(c.req.url).hostname) && !isCrossSite(c)) return undefined;
    return new RequestError(
      401,
      'This route needs ADMIN_TOKEN, and none is set. Run: npx wrangler secret put ADMIN_TOKEN',
    );
  }
  if (isAdminToken(c, /^Bearer +(.+)$/i.exec(c.req.header('authorization') ?? '')?.[1])) return undefined;
  const basic = basicCredentials(c.req.raw);
  const known =
    (basic?.username === 'admin' && isAdminToken(c, basic.password)) ||
    Number(await getSignedCookie(c, token, COOKIE)) > Date.now();
  if (!known) return new RequestError(401, 'Send ADMIN_TOKEN as a bearer token, or as the Basic password of admin.');
  // A browser adds cookies and Basic credentials by itself, whichever site asked.
  return crossSiteRefusal(c);
}

export const admin: MiddlewareHandler<App> = async (c, next) => {
  const refusal = await refusalOf(c);
  if (!refusal) return next();
  // A Basic challenge would put a password box over the dashboard when its session ends.
  const scheme = c.req.header('sec-fetch-dest') === 'empty' ? 'Bearer' : 'Basic';
  if (refusal.status === 401) c.header('WWW-Authenticate', `${scheme} realm="jetbridge"`);
  throw refusal;
};

export const tapOrAdmin: MiddlewareHandler<App> = (c, next) => {
  const [basic, password] = [basicCredentials(c.req.raw), readSettings(c.env).TAP_ADMIN_PASSWORD];
  const isTap = password && basic?.username === 'admin' && timingSafeEqual(hash(basic.password), hash(password));
  return isTap && !isCrossSite(c) ? next() : admin(c, next);
};
