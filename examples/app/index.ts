// A whole back end: a D1 table that mirrors one collection, and a route that serves it.
// Needs a D1 binding named DB with the table in examples/schema.sql, and the subscription in notes.json.
import { createConnector, type Env } from 'jetbridge';

type AppEnv = Env & { DB: D1Database };

const connector = createConnector<AppEnv>({
  destinations: {
    async saveRecords(events, { DB }) {
      const statements = events.flatMap((event) => {
        if (event.kind !== 'commit' || 'test' in event) return [];
        const { operation, collection, rkey, cid, record } = event.commit;
        const uri = `at://${event.did}/${collection}/${rkey}`;
        return operation === 'delete'
          ? DB.prepare('DELETE FROM records WHERE uri = ?').bind(uri)
          : DB.prepare('INSERT OR REPLACE INTO records VALUES (?, ?, ?)').bind(uri, cid, JSON.stringify(record));
      });
      if (statements.length > 0) await DB.batch(statements);
    },
  },
});

export const { JetstreamProcessor } = connector;

export default {
  ...connector,
  async fetch(request: Request, env: AppEnv, ctx: ExecutionContext) {
    const { pathname, searchParams } = new URL(request.url);
    if (pathname !== '/records') return connector.fetch(request, env, ctx);
    const page = env.DB.prepare('SELECT uri, record FROM records WHERE uri > ? ORDER BY uri LIMIT 100');
    const { results } = await page.bind(searchParams.get('after') ?? '').all<{ uri: string; record: string }>();
    return Response.json(results.map(({ uri, record }) => ({ uri, record: JSON.parse(record) })));
  },
};
