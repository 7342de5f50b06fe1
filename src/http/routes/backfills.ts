import { backfillRequest } from '../../backfill/request.ts';
import { inSteps, jsonBody, processor } from '../context.ts';
import { route } from '../route.ts';

export const backfillRoutes = [
  route(
    'GET',
    '/backfills',
    { access: 'admin', listed: 'List and start, and by id read and cancel (admin)' },
    async (c) => c.json({ backfills: await processor(c).backfills() }),
  ),
  route('POST', '/backfills', { access: 'admin' }, async (c) => {
    const request = await jsonBody(c, backfillRequest);
    return c.json(await inSteps(() => processor(c).startBackfill(request)), 202);
  }),
  route('GET', '/backfills/:id', { access: 'admin' }, async (c) =>
    c.json(await processor(c).backfill(c.req.param('id'))),
  ),
  route('DELETE', '/backfills/:id', { access: 'admin' }, async (c) =>
    c.json(await processor(c).cancelBackfill(c.req.param('id'))),
  ),
];
