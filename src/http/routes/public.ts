import { Hono } from 'hono';
import { messageOf } from '../../errors.ts';
import { isoTime, plainLine } from '../../text/plain.ts';
import { within } from '../../timer.ts';
import { type App, processor } from '../context.ts';
import { ENDPOINTS } from '../endpoints.ts';
import { metricsText } from '../metrics.ts';

const HEALTH_TIMEOUT_MS = 10_000;

export const publicRoutes = new Hono<App>()
  .get('/', (c) => c.json({ message: 'jetbridge: AT Protocol events, delivered as webhooks', endpoints: ENDPOINTS }))
  .get('/stats', async (c) => c.json((await processor(c).snapshot()).stats))
  .get('/status', async (c) => c.json((await processor(c).snapshot()).status))
  .get('/metrics', async (c) =>
    c.text(metricsText(await processor(c).snapshot()), 200, {
      'Content-Type': 'text/plain; version=0.0.4; charset=utf-8',
    }),
  )
  .get('/health', async (c) => {
    const { problems, warnings } = await within(HEALTH_TIMEOUT_MS, processor(c).snapshot()).then(
      ({ health }) => health,
      (error) => ({ problems: [`The Durable Object does not answer: ${plainLine(messageOf(error))}`], warnings: [] }),
    );
    const common = {
      worker: 'jetstream-unified',
      timestamp: isoTime(Date.now()),
      ...(warnings.length > 0 && { warnings }),
    };
    return problems.length > 0
      ? c.json({ status: 'unhealthy', ...common, problems }, 503)
      : c.json({ status: 'healthy', ...common });
  });
