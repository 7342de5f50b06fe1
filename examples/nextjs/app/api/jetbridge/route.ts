// Needs standardwebhooks, @libsql/client, and the table in examples/schema.sql.
import { createClient } from '@libsql/client';
import { Webhook } from 'standardwebhooks';

const db = createClient({ url: process.env.DATABASE_URL ?? '', authToken: process.env.DATABASE_TOKEN });

export async function POST(request: Request): Promise<Response> {
  // The signature covers the exact bytes, so read text and not JSON.
  const body = await request.text();
  const webhook = new Webhook(process.env.WEBHOOK_SECRET ?? '');
  try {
    webhook.verify(body, Object.fromEntries(request.headers));
  } catch {
    return new Response('Bad signature', { status: 401 });
  }

  const payload = JSON.parse(body);
  const events = payload.events ?? [{ ...payload, id: request.headers.get('webhook-id') }];
  // The id is the primary key, so a repeat changes nothing. If this throws, the 500 brings a retry.
  const sql = 'INSERT OR IGNORE INTO events (id, did, event) VALUES (?, ?, ?)';
  await db.batch(
    events.map((event: { id: string; did: string }) => ({ sql, args: [event.id, event.did, JSON.stringify(event)] })),
    'write',
  );
  return new Response(null, { status: 204 });
}
