import type { Context } from 'hono';
import script from '../../../.generated/main.js.txt';
import styles from '../../../.generated/styles.css.txt';
import { isRequestError } from '../../base/errors.ts';
import { parseInput } from '../../base/parse.ts';
import { visible } from '../../base/plain.ts';
import { readSettings } from '../../settings/index.ts';
import { endSessions, identify, isSame, refuseCrossSite, startTokenSession } from '../auth.ts';
import { type App, bodyText, processor } from '../context.ts';
import { AdminRegions } from '../dashboard/admin-regions.tsx';
import { Overview } from '../dashboard/overview.tsx';
import { Page } from '../dashboard/page.tsx';
import { Attempts, SubscriptionPage, SubscriptionRegion } from '../dashboard/subscription-page.tsx';
import { route } from '../route.ts';
import { deliveryQuery } from './deliveries.ts';

const HOME = '/stats/html';
const SHOWN = { deadLetters: 10, log: 40, attempts: 20, found: 100 };

const isAdmin = (c: Context<App>) =>
  identify(c).then(
    ({ key }) => !key,
    () => false,
  );

async function page(c: Context<App>, wrongToken = false) {
  const { ADMIN_TOKEN, ADMINS } = readSettings(c.env);
  const ways = { hasToken: ADMIN_TOKEN !== undefined, hasAccounts: ADMINS !== undefined, wrongToken };
  const html = await (<Page overview={await processor(c).overview()} isAdmin={await isAdmin(c)} {...ways} />);
  return c.html(`<!doctype html>${html}`, wrongToken ? 401 : 200);
}

async function subscriptionData(c: Context<App>, subscription: string) {
  const stub = processor(c);
  const [own, { deliveries }, dead] = await Promise.all([
    stub.subscriptionPage(subscription),
    stub.deliveries({ subscription, limit: SHOWN.attempts }),
    stub.deadLetters({ subscription, limit: SHOWN.deadLetters }),
  ]);
  return { ...own, deliveries, deadLetters: JSON.parse(dead).deadLetters };
}

/** For an event's id, a link, a URI or an account. */
async function search(c: Context<App>, subscription: string, text: string) {
  try {
    const query = parseInput(deliveryQuery, {
      subscription,
      [/^evt_/.test(text) ? 'id' : 'uri']: text,
      limit: SHOWN.found,
    });
    const { deliveries, partial } = await processor(c).deliveries(query);
    const none = 'Nothing recent. The filter may not have taken it, or it is older than the record of attempts.';
    return <Attempts deliveries={deliveries} none={partial ? `${none} Part of the backlog was not searched.` : none} />;
  } catch (error) {
    if (!isRequestError(error)) throw error;
    return <p class="error">{error.message.replace(/^uri: /, '')}</p>;
  }
}

export const dashboardRoutes = [
  route(
    'GET',
    HOME,
    { access: 'public', summary: 'The dashboard', listed: 'The dashboard', answers: { 200: 'text/html' } },
    (c) => page(c),
  ),
  route('GET', '/dashboard/main.js', { access: 'public' }, (c) =>
    c.body(script, 200, { 'Content-Type': 'text/javascript; charset=utf-8' }),
  ),
  route('GET', '/dashboard/styles.css', { access: 'public' }, (c) =>
    c.body(styles, 200, { 'Content-Type': 'text/css; charset=utf-8' }),
  ),
  route('GET', '/dashboard/overview', { access: 'public' }, async (c) =>
    c.html(<Overview {...(await processor(c).overview())} />),
  ),
  route('GET', '/dashboard/admin', { access: 'admin' }, async (c) => {
    const stub = processor(c);
    const [{ status }, subscriptions, deadLetters, backfills, log, keys] = await Promise.all([
      stub.snapshot(),
      stub.subscriptions(),
      stub.deadLetters({ limit: SHOWN.deadLetters }),
      stub.backfills(),
      stub.log(SHOWN.log),
      stub.keys(),
    ]);
    const paused = status.halted === 'paused';
    return c.html(<AdminRegions {...{ paused, subscriptions, backfills, log, keys }} {...JSON.parse(deadLetters)} />);
  }),
  // Public only so that someone who is signed out is sent to sign in, and gets no password box.
  route('GET', '/dashboard/subscriptions/:id', { access: 'public' }, async (c) => {
    if (!(await isAdmin(c))) return c.redirect(`${HOME}#sign-in`);
    const [id, text] = [c.req.param('id'), visible(c.req.query('q') ?? '').trim()];
    const html = await (
      <SubscriptionPage data={await subscriptionData(c, id)} text={text} found={text && (await search(c, id, text))} />
    );
    return c.html(`<!doctype html>${html}`);
  }),
  route('GET', '/dashboard/subscriptions/:id/region', { access: 'admin' }, async (c) =>
    c.html(<SubscriptionRegion {...(await subscriptionData(c, c.req.param('id')))} />),
  ),
  route(
    'POST',
    '/login',
    {
      access: 'public',
      summary: 'Sign in to the dashboard with the form field token',
      answers: { 303: null, 401: 'text/html' },
    },
    async (c) => {
      refuseCrossSite(c);
      const token = visible(new URLSearchParams(await bodyText(c)).get('token') ?? '').trim();
      if (!isSame(token, readSettings(c.env).ADMIN_TOKEN)) return page(c, true);
      await startTokenSession(c, token);
      return c.redirect(HOME, 303);
    },
  ),
  route(
    'POST',
    '/logout',
    { access: 'public', summary: 'Sign out of the dashboard', answers: { 303: null } },
    async (c) => {
      refuseCrossSite(c);
      await endSessions(c);
      return c.redirect(HOME, 303);
    },
  ),
];
