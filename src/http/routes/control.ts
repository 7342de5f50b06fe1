import { z } from 'zod';
import { RequestError } from '../../base/errors.ts';
import { jsonBody, processor } from '../context.ts';
import { route } from '../route.ts';

const error = 'must be a whole number, an ISO time with its zone such as 2026-01-31T12:00:00Z, or "live"';
const cursorRequest = z.strictObject({
  cursor: z.union([z.int({ error }).min(0, error), z.iso.datetime({ offset: true, error }), z.literal('live')], {
    error,
  }),
});

export const controlRoutes = [
  route('POST', '/reset', { access: 'admin', listed: 'Zero the counters (admin)' }, async (c) => {
    await processor(c).reset();
    return c.json({ message: 'The counters are reset. The cursor, the backlog and dead letters are kept.' });
  }),
  route('POST', '/reconnect', { access: 'admin', listed: 'Reconnect from the cursor (admin)' }, async (c) => {
    await processor(c).reconnect();
    return c.json({ message: 'Reconnecting from the cursor.' });
  }),
  route('POST', '/pause', { access: 'admin', listed: 'Stop reading (admin)' }, async (c) => {
    await processor(c).setPaused(true);
    return c.json({ message: 'Reading is paused. Stored events are still delivered.' });
  }),
  route('POST', '/resume', { access: 'admin', listed: 'Resume reading (admin)' }, async (c) => {
    await processor(c).setPaused(false);
    return c.json({ message: 'Reading resumes from the cursor.' });
  }),
  route('POST', '/cursor', { access: 'admin', listed: 'Move the cursor (admin)' }, async (c) => {
    const { cursor } = await jsonBody(c, cursorRequest);
    await processor(c).moveCursor(cursor);
    return c.json({ message: cursor === 'live' ? 'Reading from now.' : `Reading from ${cursor}.` });
  }),
  route(
    'GET',
    '/log',
    { access: 'admin', listed: 'Recent connections, gaps, failures and admin actions (admin)' },
    async (c) => c.json({ entries: await processor(c).log() }),
  ),
  route('GET', '/tail', { access: 'admin', listed: 'A WebSocket of matched events (admin)' }, (c) => {
    if (c.req.header('upgrade')?.toLowerCase() !== 'websocket') throw new RequestError(400, '/tail is a WebSocket.');
    return processor(c).fetch(c.req.raw);
  }),
];
