import { Hono } from 'hono';
import { z } from 'zod';
import { RequestError } from '../../errors.ts';
import { admin } from '../auth.ts';
import { type App, jsonBody, processor } from '../context.ts';

const error = 'must be a whole number, an ISO time with its zone such as 2026-01-31T12:00:00Z, or "live"';
const cursorRequest = z.strictObject({
  cursor: z.union([z.int({ error }).min(0, error), z.iso.datetime({ offset: true, error }), z.literal('live')], {
    error,
  }),
});

export const controlRoutes = new Hono<App>()
  .post('/reset', admin, async (c) => {
    await processor(c).reset();
    return c.json({ message: 'The counters are reset. The cursor, the backlog and dead letters are kept.' });
  })
  .post('/reconnect', admin, async (c) => {
    await processor(c).reconnect();
    return c.json({ message: 'Reconnecting from the cursor.' });
  })
  .post('/pause', admin, async (c) => {
    await processor(c).setPaused(true);
    return c.json({ message: 'Reading is paused. Stored events are still delivered.' });
  })
  .post('/resume', admin, async (c) => {
    await processor(c).setPaused(false);
    return c.json({ message: 'Reading resumes from the cursor.' });
  })
  .post('/cursor', admin, async (c) => {
    const { cursor } = await jsonBody(c, cursorRequest);
    await processor(c).moveCursor(cursor);
    return c.json({ message: cursor === 'live' ? 'Reading from now.' : `Reading from ${cursor}.` });
  })
  .get('/log', admin, async (c) => c.json({ entries: await processor(c).log() }))
  .get('/tail', admin, (c) => {
    if (c.req.header('upgrade')?.toLowerCase() !== 'websocket') throw new RequestError(400, '/tail is a WebSocket.');
    return processor(c).fetch(c.req.raw);
  });
