import { Hono } from 'hono';
import { backfillRequest } from '../../backfill/request.ts';
import { admin } from '../auth.ts';
import { type App, inSteps, jsonBody, processor } from '../context.ts';

export const backfillRoutes = new Hono<App>()
  .get('/backfills', admin, async (c) => c.json({ backfills: await processor(c).backfills() }))
  .post('/backfills', admin, async (c) => {
    const request = await jsonBody(c, backfillRequest);
    return c.json(await inSteps(() => processor(c).startBackfill(request)), 202);
  })
  .get('/backfills/:id', admin, async (c) => c.json(await processor(c).backfill(c.req.param('id'))))
  .delete('/backfills/:id', admin, async (c) => c.json(await processor(c).cancelBackfill(c.req.param('id'))));
