// Needs standardwebhooks, @libsql/client, and the table in examples/schema.sql. From jetbridge it takes only a type.
import { createClient } from '@libsql/client';
import type { JetstreamEvent } from 'jetbridge';
import { Webhook } from 'standardwebhooks';

const db = createClient({ url: process.env.DATABASE_URL ?? '', authToken: process.env.DATABASE_TOKEN });

/** Each record's events come in order, so the latest is the truth, and a repeat changes nothing. */
function statementsFor(event: JetstreamEvent & { test?: true }): { sql: string; args: string[] }[] {
  if (event.test) return [];
  if (event.kind === 'account' && event.account.status === 'deleted') {
    // Every URI of the account, since `0` is the character after the slash.
    const account = `at://${event.did}`;
    return [{ sql: 'DELETE FROM records WHERE uri BETWEEN ? AND ?', args: [`${account}/`, `${account}0`] }];
  }
  if (event.kind !== 'commit') return [];
  const { operation, collection, rkey, cid = '', record = {} } = event.commit;
  const uri = `at://${event.did}/${collection}/${rkey}`;
  if (operation === 'delete') return [{ sql: 'DELETE FROM records WHERE uri = ?', args: [uri] }];
  return [{ sql: 'INSERT OR REPLACE INTO records VALUES (?, ?, ?)', args: [uri, cid, JSON.stringify(record)] }];
}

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
  const events: JetstreamEvent[] = payload.events ?? [payload];
  // If this throws, the 500 brings a retry.
  await db.batch(events.flatMap(statementsFor), 'write');
  return new Response(null, { status: 204 });
}
