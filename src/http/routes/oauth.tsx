import type { Context } from 'hono';
import { getCookie, setCookie } from 'hono/cookie';
import { z } from 'zod';
import { callbackOrigin, clientMetadata } from '../../access/client-metadata.ts';
import { PENDING_MS } from '../../access/oauth.ts';
import { hashOf, newSecret } from '../../access/secret.ts';
import { isRequestError, RequestError } from '../../base/errors.ts';
import { account } from '../../base/names.ts';
import { readSettings } from '../../settings/index.ts';
import { startAccountSession } from '../auth.ts';
import { type App, processor, queryOf } from '../context.ts';
import { Notice } from '../dashboard/page.tsx';
import { route } from '../route.ts';

/** Lax, since it has to come back with the redirect from the account's own server. */
const BROWSER_COOKIE = 'jetbridge_sign_in';

const originOf = (c: Context<App>) => new URL(c.req.url).origin;
const loginQuery = z.object({ handle: account });

/** These are pages that people see, so a refusal is a page too. */
const asPage = (work: (c: Context<App>) => Promise<Response>) => (c: Context<App>) =>
  work(c).catch(async (error) => {
    if (!isRequestError(error)) throw error;
    if (!c.req.header('accept')?.includes('text/html')) throw error;
    return c.html(`<!doctype html>${await (<Notice text={error.message} />)}`, error.status);
  });

async function login(c: Context<App>): Promise<Response> {
  if (!readSettings(c.env).ADMINS)
    throw new RequestError(404, 'Signing in with an account needs ADMINS, which is not set.');
  const { handle } = queryOf(c, loginQuery);
  const origin = callbackOrigin(originOf(c));
  if (origin !== originOf(c)) return c.redirect(`${origin}/oauth/login?${new URLSearchParams({ handle })}`);
  const browser = newSecret();
  const url = await processor(c).beginSignIn(handle, origin, hashOf(browser), c.req.header('cf-connecting-ip') ?? '');
  setCookie(c, BROWSER_COOKIE, browser, {
    httpOnly: true,
    secure: true,
    sameSite: 'Lax',
    path: '/oauth',
    maxAge: PENDING_MS / 1000,
  });
  return c.redirect(url);
}

async function callback(c: Context<App>): Promise<Response> {
  const { origin, session } = await processor(c).finishFlow(
    new URL(c.req.url).search,
    hashOf(getCookie(c, BROWSER_COOKIE) ?? ''),
  );
  if (session) startAccountSession(c, session);
  // A redirect would still count as the other site's request, and go without a strict cookie.
  return c.html(
    `<!doctype html>${await (<Notice text={session ? 'Signed in.' : 'The account is connected.'} next={`${origin}/stats/html`} />)}`,
  );
}

const anyJson = { 200: z.looseObject({}) };

export const oauthRoutes = [
  route(
    'GET',
    '/oauth/login',
    {
      access: 'public',
      summary: 'Begin a sign-in, for the account in ?handle=',
      listed: 'Sign in with an account in ADMINS',
      answers: { 302: null },
    },
    asPage(login),
  ),
  route(
    'GET',
    '/oauth/callback',
    { access: 'public', summary: 'Where an account’s server sends the browser back to', answers: { 200: 'text/html' } },
    asPage(callback),
  ),
  route(
    'GET',
    '/oauth/client-metadata.json',
    {
      access: 'public',
      summary: 'This OAuth client’s metadata',
      query: z.object({ collections: z.string().max(2000).optional() }),
      answers: anyJson,
    },
    (c, { query }) => c.json(clientMetadata(originOf(c), query.collections?.split(' ') ?? [])),
  ),
  route(
    'GET',
    '/oauth/jwks.json',
    { access: 'public', summary: 'This OAuth client’s public keys', answers: anyJson },
    async (c) => c.json(await processor(c).publicKeys()),
  ),
  route(
    'POST',
    '/subscriptions/:id/connect',
    {
      access: 'admin',
      summary: 'Get the address at which the owner lets a bot write',
      answers: { 200: z.object({ url: z.string() }) },
    },
    async (c) => c.json({ url: await processor(c).beginGrant(c.req.param('id'), originOf(c)) }),
  ),
];
