import { Hono } from 'hono';
import { logLine } from '../base/console.ts';
import { isRequestError, messageOf } from '../base/errors.ts';
import { plainLine } from '../base/plain.ts';
import type { Hooks } from '../events/hooks.ts';
import { admin, tapOrAdmin } from './auth.ts';
import { type App, processor } from './context.ts';
import { accountRoutes } from './routes/accounts.ts';
import { backfillRoutes } from './routes/backfills.ts';
import { controlRoutes } from './routes/control.ts';
import { dashboardRoutes } from './routes/dashboard.tsx';
import { deadLetterRoutes } from './routes/dead-letters.ts';
import { lexiconRoutes } from './routes/lexicons.ts';
import { publicRoutes } from './routes/public.ts';
import { subscriptionRoutes } from './routes/subscriptions.ts';
import { tapRoutes } from './routes/tap.ts';

const HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; " +
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'same-origin',
  'Cache-Control': 'no-store',
};

const ROUTES = [
  publicRoutes,
  dashboardRoutes,
  controlRoutes,
  subscriptionRoutes,
  deadLetterRoutes,
  lexiconRoutes,
  backfillRoutes,
  accountRoutes,
  tapRoutes,
].flat();

/** As jethook listed its own: by path, and with the method unless that is GET. */
export const ENDPOINTS = Object.fromEntries(
  ROUTES.flatMap(({ method, path, listed }) =>
    listed ? [[method === 'GET' ? path : `${method} ${path}`, listed]] : [],
  ),
);

export function createApp(hooks: Hooks): Hono<App> {
  let started = false;
  const app = new Hono<App>().use(async (c, next) => {
    // Cron changes take up to 15 minutes to apply, so an isolate's first request of any kind starts the stream.
    if (!started) {
      started = true;
      c.executionCtx.waitUntil(
        processor(c)
          .snapshot()
          .catch(() => {
            started = false;
          }),
      );
    }
    c.set('hooks', hooks);
    await next();
    if (c.res.status !== 101) for (const [name, value] of Object.entries(HEADERS)) c.header(name, value);
  });
  app.get('/', (c) =>
    c.json({ message: 'jetbridge: AT Protocol events, delivered as webhooks', endpoints: ENDPOINTS }),
  );
  for (const { method, path, access, handle } of ROUTES) {
    if (access === 'public') app.on(method, path, handle);
    else app.on(method, path, access === 'tap' ? tapOrAdmin : admin, handle);
  }
  app.notFound((c) => c.json({ error: 'NotFound', message: 'There is no such route. GET / lists them.' }, 404));
  app.onError((error, c) => {
    if (isRequestError(error)) return c.json({ error: error.refusal, message: error.message }, error.status);
    logLine('error', 'http', messageOf(error));
    return c.json({ error: 'InternalError', message: plainLine(messageOf(error)) }, 500);
  });
  return app;
}
