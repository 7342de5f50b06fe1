// Needs standardwebhooks, and a D1 database with the table in examples/schema.sql. From jetbridge it takes only a type.
import type { JetstreamEvent } from 'jetbridge';
import { Webhook } from 'standardwebhooks';

/** For a subscription with `"mirror": true`, these two statements keep the table exactly right. */
function statementsFor(event: JetstreamEvent & { test?: true }): { sql: string; args: string[] }[] {
  if (event.test || event.kind !== 'commit') return [];
  const { operation, collection, rkey, cid = '', record = {} } = event.commit;
  const uri = `at://${event.did}/${collection}/${rkey}`;
  if (operation === 'delete') return [{ sql: 'DELETE FROM records WHERE uri = ?', args: [uri] }];
  return [{ sql: 'INSERT OR REPLACE INTO records VALUES (?, ?, ?)', args: [uri, cid, JSON.stringify(record)] }];
}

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
    const events: JetstreamEvent[] = payload.events ?? [payload];
    const statements = events.flatMap(statementsFor).map(({ sql, args }) => env.DB.prepare(sql).bind(...args));
    // If this throws, the 500 brings a retry.
    if (statements.length > 0) await env.DB.batch(statements);
    return new Response(null, { status: 204 });
  },
} satisfies ExportedHandler<{ DB: D1Database; WEBHOOK_SECRET: string }>;
