import type { Context } from 'hono';
import { z } from 'zod';
import { backfillRequest } from '../../backfill/request.ts';
import { backfill } from '../answers.ts';
import { type App, inSteps, processor } from '../context.ts';
import { ownOnly, route } from '../route.ts';

const about = async (c: Context<App>) => (await processor(c).backfill(c.req.param('id') ?? '')).subscription;

export const backfillRoutes = [
  route(
    'GET',
    '/backfills',
    {
      access: 'read',
      about: ownOnly,
      summary: 'List backfills',
      listed: 'List and start, and by id read and cancel (admin)',
      answers: { 200: z.object({ backfills: z.array(backfill) }) },
    },
    async (c) =>
      c.json({
        backfills: (await processor(c).backfills()).filter(
          ({ subscription }) => subscription === (ownOnly(c) ?? subscription),
        ),
      }),
  ),
  route(
    'POST',
    '/backfills',
    {
      access: 'replay',
      body: backfillRequest,
      about: (_, { body }) => body.subscription,
      summary: 'Start a backfill',
      answers: { 202: backfill },
    },
    async (c, { body }) => c.json(await inSteps(() => processor(c).startBackfill(body)), 202),
  ),
  route(
    'GET',
    '/backfills/:id',
    { access: 'read', about, summary: 'One backfill', answers: { 200: backfill } },
    async (c) => c.json(await processor(c).backfill(c.req.param('id'))),
  ),
  route(
    'DELETE',
    '/backfills/:id',
    { access: 'replay', about, summary: 'Cancel a backfill', answers: { 200: backfill } },
    async (c) => c.json(await processor(c).cancelBackfill(c.req.param('id'))),
  ),
];
