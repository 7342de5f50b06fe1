import { isoTime } from '../../base/plain.ts';
import { within } from '../../base/timer.ts';
import { noAnswer } from '../../object/cron.ts';
import * as answer from '../answers.ts';
import { processor } from '../context.ts';
import { metricsText } from '../metrics.ts';
import { route } from '../route.ts';

const HEALTH_TIMEOUT_MS = 10_000;

export const publicRoutes = [
  route(
    'GET',
    '/stats',
    { access: 'public', summary: 'Counters', answers: { 200: answer.stats }, listed: 'Counters, as JSON' },
    async (c) => c.json((await processor(c).snapshot()).stats),
  ),
  route(
    'GET',
    '/status',
    {
      access: 'public',
      summary: 'The state of the connection',
      answers: { 200: answer.status },
      listed: 'The state of the connection',
    },
    async (c) => c.json((await processor(c).snapshot()).status),
  ),
  route(
    'GET',
    '/metrics',
    { access: 'public', summary: 'Prometheus metrics', answers: { 200: 'text/plain' }, listed: 'Prometheus metrics' },
    async (c) =>
      c.text(metricsText(await processor(c).snapshot()), 200, {
        'Content-Type': 'text/plain; version=0.0.4; charset=utf-8',
      }),
  ),
  route(
    'GET',
    '/health',
    {
      access: 'public',
      summary: 'Whether all is well, and if not why',
      answers: { 200: answer.health, 503: answer.health },
      listed: '200, or 503 with the reasons',
    },
    async (c) => {
      const { problems, warnings } = await within(HEALTH_TIMEOUT_MS, processor(c).snapshot()).then(
        ({ health }) => health,
        (error) => ({ problems: [noAnswer(error)], warnings: [] }),
      );
      const common = {
        worker: 'jetstream-unified',
        timestamp: isoTime(Date.now()),
        ...(warnings.length > 0 && { warnings }),
      };
      return problems.length > 0
        ? c.json({ status: 'unhealthy', ...common, problems }, 503)
        : c.json({ status: 'healthy', ...common });
    },
  ),
];
