import { Hono } from 'hono';
import { isRequestError, messageOf } from '../errors.ts';
import type { Hooks } from '../hooks.ts';
import { logLine } from '../observe/console.ts';
import { plainLine } from '../text/plain.ts';
import { type App, processor } from './context.ts';
import { backfillRoutes } from './routes/backfills.ts';
import { controlRoutes } from './routes/control.ts';
import { dashboardRoutes } from './routes/dashboard.tsx';
import { deadLetterRoutes } from './routes/dead-letters.ts';
import { lexiconRoutes } from './routes/lexicons.ts';
import { publicRoutes } from './routes/public.ts';
import { subscriptionRoutes } from './routes/subscriptions.ts';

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
  const app = new Hono<App>()
    .use(async (c, next) => {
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
      await next();
      if (c.res.status !== 101) for (const [name, value] of Object.entries(HEADERS)) c.header(name, value);
    })
    .route('/', publicRoutes)
    .route('/', dashboardRoutes)
    .route('/', controlRoutes)
    .route('/', subscriptionRoutes(hooks))
    .route('/', deadLetterRoutes)
    .route('/', lexiconRoutes)
    .route('/', backfillRoutes);
  app.notFound((c) => c.json({ error: 'NotFound', message: 'There is no such route. GET / lists them.' }, 404));
  app.onError((error, c) => {
    if (isRequestError(error)) return c.json({ error: error.refusal, message: error.message }, error.status);
    logLine('error', 'http', messageOf(error));
    return c.json({ error: 'InternalError', message: plainLine(messageOf(error)) }, 500);
  });
  return app;
}
