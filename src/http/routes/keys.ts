import { z } from 'zod';
import { SCOPES } from '../../access/api-keys.ts';
import { itemsOf, word } from '../../base/checks.ts';
import { subscriptionId } from '../../subscriptions/schema.ts';
import * as answer from '../answers.ts';
import { processor } from '../context.ts';
import { route } from '../route.ts';

const keyRequest = z.strictObject({
  name: z.string().trim().min(1, 'is empty').max(80, 'is longer than 80 characters'),
  scopes: itemsOf(word(SCOPES), 20),
  subscription: subscriptionId.optional(),
});

export const keyRoutes = [
  route(
    'GET',
    '/keys',
    {
      access: 'admin',
      summary: 'List API keys',
      listed: 'List and make API keys, and by id revoke (admin)',
      answers: { 200: answer.keys },
    },
    async (c) => c.json({ keys: await processor(c).keys() }),
  ),
  route(
    'POST',
    '/keys',
    {
      access: 'admin',
      body: keyRequest,
      summary: 'Make an API key, which is shown this once',
      answers: { 201: z.object({ id: z.string(), key: z.string() }) },
    },
    async (c, { body }) => c.json(await processor(c).makeKey(body), 201),
  ),
  route(
    'DELETE',
    '/keys/:id',
    { access: 'admin', summary: 'Revoke an API key', answers: { 200: answer.message } },
    async (c) => {
      await processor(c).revokeKey(c.req.param('id'));
      return c.json({ message: 'Revoked.' });
    },
  ),
];
