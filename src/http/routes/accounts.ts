import { z } from 'zod';
import { wholeNumber } from '../../base/checks.ts';
import { plural } from '../../base/plain.ts';
import { account } from '../../subscriptions/fields.ts';
import { accounts, MAX_DIDS } from '../../subscriptions/schema.ts';
import { inSteps, jsonBody, processor, queryOf } from '../context.ts';
import { route } from '../route.ts';

const names = z.array(account).max(MAX_DIDS, 'has more than 10,000 items: send the rest in another request').optional();
const listChange = z.strictObject({ add: names, remove: names });
const repairRequest = z.strictObject({ dids: accounts.optional() });
const pageQuery = z.strictObject({
  cursor: z.string().max(2048).default(''),
  limit: z.coerce.number().pipe(wholeNumber(1, 1000)).default(100),
});

export const accountRoutes = [
  route('POST', '/subscriptions/:id/repair', { access: 'admin' }, async (c) => {
    const { dids } = await jsonBody(c, repairRequest);
    const count = await inSteps(() => processor(c).repair(c.req.param('id'), dids));
    return c.json({ message: `Repairing ${plural(count, 'account')}.`, count }, 202);
  }),
  route('GET', '/subscriptions/:id/accounts', { access: 'admin' }, async (c) => {
    const { cursor, limit } = queryOf(c, pageQuery);
    return c.json(await processor(c).accounts(c.req.param('id'), cursor, limit));
  }),
  route('POST', '/subscriptions/:id/accounts', { access: 'admin' }, async (c) => {
    const change = await jsonBody(c, listChange);
    const { added, removed } = await inSteps(() => processor(c).changeList(c.req.param('id'), change));
    return c.json({ message: `Added ${plural(added, 'account')}, and removed ${removed}.`, added, removed });
  }),
];
