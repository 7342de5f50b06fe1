import { Hono } from 'hono';
import { logLine } from '../base/console.ts';
import { isRequestError, messageOf } from '../base/errors.ts';
import { plainLine } from '../base/plain.ts';
import type { Hooks } from '../events/hooks.ts';
import { admit, checkSubscription } from './auth.ts';
import { type App, jsonBody, processor, queryOf } from './context.ts';
import { ROUTES } from './routes/index.ts';

const HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; " +
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'same-origin',
  'Cache-Control': 'no-store',
};

export function createApp(hooks: Hooks): Hono<App> {
  let started = false;
  const app = new Hono<App>().use(async (c, next) => {
    // Cron changes take up to 15 minutes to apply, so an isolate's first request of any kind starts the stream.
    // It also shows where the dashboard is.
    if (!started) {
      started = true;
      c.executionCtx.waitUntil(
        processor(c)
          .tellOwner(new URL(c.req.url).origin)
          .catch(() => {
            started = false;
          }),
      );
    }
    c.set('hooks', hooks);
    await next();
    if (c.res.status !== 101) for (const [name, value] of Object.entries(HEADERS)) c.header(name, value);
  });
  for (const route of ROUTES) {
    app.on(route.method, route.path, async (c) => {
      await admit(c, route);
      const given = {
        query: route.query && queryOf(c, route.query),
        body: route.body && (await jsonBody(c, route.body)),
      };
      await checkSubscription(c, route, given);
      return route.handle(c, given);
    });
  }
  app.notFound((c) => c.json({ error: 'NotFound', message: 'There is no such route. GET / lists them.' }, 404));
  app.onError((error, c) => {
    if (isRequestError(error)) return c.json({ error: error.refusal, message: error.message }, error.status);
    logLine('error', 'http', messageOf(error));
    return c.json({ error: 'InternalError', message: plainLine(messageOf(error)) }, 500);
  });
  return app;
}
