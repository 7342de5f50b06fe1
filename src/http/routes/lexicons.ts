import { isValidNsid } from '@atproto/syntax';
import { Hono } from 'hono';
import { MAX_LEXICON_BYTES } from '../../atproto/lexicon-documents.ts';
import { RequestError } from '../../errors.ts';
import { quoted } from '../../text/plain.ts';
import { admin } from '../auth.ts';
import { type App, optionalJsonText, processor, rawJson } from '../context.ts';

export const lexiconRoutes = new Hono<App>()
  .get('/lexicons', admin, async (c) => c.json({ lexicons: await processor(c).lexicons() }))
  .get('/lexicons/:nsid', admin, async (c) => rawJson(c, await processor(c).lexicon(c.req.param('nsid'))))
  .put('/lexicons/:nsid', admin, async (c) => {
    const nsid = c.req.param('nsid');
    if (!isValidNsid(nsid)) throw new RequestError(400, `${quoted(nsid)} is not an NSID.`);
    const json = await optionalJsonText(c);
    if ((json?.length ?? 0) > MAX_LEXICON_BYTES) throw new RequestError(413, 'A lexicon may be at most 200 KB.');
    await processor(c).putLexicon(nsid, json);
    return c.json({ message: `Stored ${nsid}.`, id: nsid });
  })
  .delete('/lexicons/:nsid', admin, async (c) => {
    await processor(c).deleteLexicon(c.req.param('nsid'));
    return c.json({ message: 'Deleted.' });
  });
