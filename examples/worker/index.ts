// Needs standardwebhooks, and a D1 database with the table in examples/schema.sql.
import { Webhook } from 'standardwebhooks';

export default {
  async fetch(request, env) {
    // The signature covers the exact bytes, so read text and not JSON.
    const body = await request.text();
    const webhook = new Webhook(env.WEBHOOK_SECRET);
    try {
      webhook.verify(body, Object.fromEntries(request.headers));
    } catch {
      return new Response('Bad signature', { status: 401 });
    }

    const payload = JSON.parse(body);
    const events: { id: string; did: string }[] = payload.events ?? [
      { ...payload, id: request.headers.get('webhook-id') },
    ];
    // The id is the primary key, so a repeat changes nothing. If this throws, the 500 brings a retry.
    const insert = env.DB.prepare('INSERT OR IGNORE INTO events (id, did, event) VALUES (?, ?, ?)');
    await env.DB.batch(events.map((event) => insert.bind(event.id, event.did, JSON.stringify(event))));
    return new Response(null, { status: 204 });
  },
} satisfies ExportedHandler<{ DB: D1Database; WEBHOOK_SECRET: string }>;
