import { isValidDid, isValidHandle, isValidNsid, isValidRecordKey } from '@atproto/syntax';
import { z } from 'zod';
import { quoted } from '../base/plain.ts';

/** A string that `read` turns into its normal form, or refuses by returning undefined. */
const normalised = (read: (text: string) => string | undefined, expected: string) =>
  z.string().transform((text, context) => {
    const value = read(text);
    if (value === undefined) context.addIssue({ code: 'custom', message: `${quoted(text)} is not ${expected}` });
    return value ?? z.NEVER;
  });

const isPattern = (text: string) => text === '*' || (text.endsWith('.*') && isValidNsid(`${text.slice(0, -1)}x.x`));

export const collection = normalised(
  (text) => (isValidNsid(text) || isPattern(text) ? text : undefined),
  'an NSID such as app.bsky.feed.post, a prefix such as app.bsky.feed.*, or *',
);

export const nsid = normalised((text) => (isValidNsid(text) ? text : undefined), 'an NSID such as com.example.profile');

function readAccount(text: string): string | undefined {
  const name = text.replace(/^@/, '');
  if (isValidDid(name)) return name;
  return isValidHandle(name) ? name.toLowerCase() : undefined;
}

/** A DID, a handle or the AT-URI of a record, from any of the ways that people paste them. */
function readTarget(text: string): string | undefined {
  const link = /^(?:https?:\/\/)?(?:www\.)?bsky\.app\/profile\/([^/?#]+)(?:\/post\/([^/?#]+))?\/?(?:[?#].*)?$/i.exec(
    text,
  );
  const uri = /^at:\/\/([^/]+)(?:\/([^/]+)\/([^/]+))?\/?$/.exec(text);
  const name = readAccount(link?.[1]?.replace(/%3A(?=.)/gi, ':') ?? uri?.[1] ?? text);
  const [nsid, rkey] = link ? ['app.bsky.feed.post', link[2]] : [uri?.[2], uri?.[3]];
  if (name === undefined || rkey === undefined) return name;
  return isValidNsid(nsid) && isValidRecordKey(rkey) ? `at://${name}/${nsid}/${rkey}` : undefined;
}

export const account = normalised((text) => {
  const target = readTarget(text);
  return target?.startsWith('at://') ? undefined : target;
}, 'a DID, a handle or a bsky.app profile link');

export const reference = normalised(readTarget, 'a DID, a handle, a bsky.app link or the at:// URI of a record');

export const keyword = z.string().trim().min(1, 'is empty').max(100, 'is longer than 100 characters');

/** Its message never quotes the value. */
export const signingSecret = z.string().refine((text) => {
  const key = /^whsec_([A-Za-z0-9+/]+)={0,2}$/.exec(text)?.[1] ?? '';
  return key.length >= 32 && key.length <= 86 && key.length % 4 !== 1;
}, 'must be whsec_ followed by 24 to 64 bytes in base64: make one with  echo whsec_$(openssl rand -base64 32)');

export const botToken = z.string().regex(/^[\w:-]{1,200}$/, 'is not a bot token: copy it from BotFather');

export const chatId = z
  .union([z.string(), z.int()])
  .transform(String)
  .pipe(z.string().regex(/^(-?\d{1,20}|@?\w{1,64})$/, 'must be a numeric chat id or a channel’s @name'));
