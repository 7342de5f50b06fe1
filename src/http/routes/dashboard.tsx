import type { Context } from 'hono';
import script from '../../../.generated/main.js.txt';
import styles from '../../../.generated/styles.css.txt';
import { adminToken, crossSiteRefusal, endSession, isAdminToken, refusalOf, startSession } from '../auth.ts';
import { type App, bodyText, processor } from '../context.ts';
import { AdminRegions } from '../dashboard/admin-regions.tsx';
import { Overview } from '../dashboard/overview.tsx';
import { Page } from '../dashboard/page.tsx';
import { route } from '../route.ts';

const HOME = '/stats/html';
const SHOWN_DEAD_LETTERS = 10;
const SHOWN_LOG_ENTRIES = 40;

async function page(c: Context<App>, wrongToken = false) {
  const overview = await processor(c).overview();
  const access = (await refusalOf(c)) ? 'public' : 'admin';
  const html = await (
    <Page overview={overview} access={access} hasToken={adminToken(c) !== undefined} wrongToken={wrongToken} />
  );
  return c.html(`<!doctype html>${html}`, wrongToken ? 401 : 200);
}

function refuseCrossSite(c: Context<App>): void {
  const refusal = crossSiteRefusal(c);
  if (refusal) throw refusal;
}

export const dashboardRoutes = [
  route('GET', HOME, { access: 'public', listed: 'The dashboard' }, (c) => page(c)),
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
    const [{ status }, subscriptions, deadLetters, backfills, log] = await Promise.all([
      stub.snapshot(),
      stub.subscriptions(),
      stub.deadLetters({ limit: SHOWN_DEAD_LETTERS }),
      stub.backfills(),
      stub.log(SHOWN_LOG_ENTRIES),
    ]);
    const paused = status.halted === 'paused';
    return c.html(<AdminRegions {...{ paused, subscriptions, backfills, log }} {...JSON.parse(deadLetters)} />);
  }),
  route('POST', '/login', { access: 'public' }, async (c) => {
    refuseCrossSite(c);
    const token = new URLSearchParams(await bodyText(c)).get('token')?.trim() ?? '';
    if (!isAdminToken(c, token)) return page(c, true);
    await startSession(c, token);
    return c.redirect(HOME, 303);
  }),
  route('POST', '/logout', { access: 'public' }, (c) => {
    refuseCrossSite(c);
    endSession(c);
    return c.redirect(HOME, 303);
  }),
];
