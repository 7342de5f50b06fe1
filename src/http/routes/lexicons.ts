import { isValidNsid } from '@atproto/syntax';
import { z } from 'zod';
import { MAX_LEXICON_BYTES } from '../../atproto/lexicon-documents.ts';
import { RequestError } from '../../base/errors.ts';
import { quoted } from '../../base/plain.ts';
import * as answer from '../answers.ts';
import { optionalJsonText, processor, rawJson } from '../context.ts';
import { route } from '../route.ts';

const document = z.looseObject({});

export const lexiconRoutes = [
  route(
    'GET',
    '/lexicons',
    {
      access: 'read',
      summary: 'List the stored lexicons',
      answers: { 200: answer.lexicons },
      listed: 'List, and by NSID read, put and delete (admin)',
    },
    async (c) => c.json({ lexicons: await processor(c).lexicons() }),
  ),
  route(
    'GET',
    '/lexicons/:nsid',
    { access: 'read', summary: 'A lexicon document', answers: { 200: document } },
    async (c) => rawJson(c, await processor(c).lexicon(c.req.param('nsid'))),
  ),
  route(
    'PUT',
    '/lexicons/:nsid',
    {
      access: 'subscriptions',
      summary: 'Store a lexicon; with no body, the published one',
      textBody: document,
      answers: { 200: answer.message.extend({ id: z.string() }) },
    },
    async (c) => {
      const nsid = c.req.param('nsid');
      if (!isValidNsid(nsid)) throw new RequestError(400, `${quoted(nsid)} is not an NSID.`);
      const json = await optionalJsonText(c);
      if ((json?.length ?? 0) > MAX_LEXICON_BYTES) throw new RequestError(413, 'A lexicon may be at most 200 KB.');
      await processor(c).putLexicon(nsid, json);
      return c.json({ message: `Stored ${nsid}.`, id: nsid });
    },
  ),
  route(
    'DELETE',
    '/lexicons/:nsid',
    { access: 'subscriptions', summary: 'Delete a lexicon', answers: { 200: answer.message } },
    async (c) => {
      await processor(c).deleteLexicon(c.req.param('nsid'));
      return c.json({ message: 'Deleted.' });
    },
  ),
];
