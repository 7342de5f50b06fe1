import { isValidDid, isValidRecordKey } from '@atproto/syntax';
import { dig, stringOr, tryParse } from '../../base/json.ts';
import { plainLine, plural } from '../../base/plain.ts';
import { fromUtf8 } from '../../base/utf8.ts';
import { summarised } from '../../outbox/late-alerts.ts';
import type { Entry } from '../../outbox/pack.ts';

export interface Link {
  label: string;
  url: string;
}

/** A chat message before any service's markup. URLs are built from checked parts; all else is strangers' text. */
export interface Alert {
  /** Absent on a message from the connector itself. */
  author?: { name: string; url?: string };
  /** Follows the author's name: "liked a post". */
  sentence: string;
  text?: string;
  imageUrl?: string;
  link?: Link;
}

const NOUNS = new Map([
  ['app.bsky.feed.post', 'a post'],
  ['app.bsky.feed.like', 'a like'],
  ['app.bsky.feed.repost', 'a repost'],
  ['app.bsky.graph.follow', 'a follow'],
  ['app.bsky.graph.block', 'a block'],
  ['app.bsky.actor.profile', 'their profile'],
]);

/** Short enough for every service's limit on a URL, and free of anything that markup could act on. */
const isLinkable = (did: unknown): did is string => isValidDid(did) && did.length <= 300;
const profileUrl = (did: unknown) => (isLinkable(did) ? `https://bsky.app/profile/${did}` : undefined);

function postLink(uri: unknown): Link | undefined {
  const [, did, rkey] = /^at:\/\/([^/]+)\/app\.bsky\.feed\.post\/([^/]+)$/.exec(stringOr(uri)) ?? [];
  if (!isLinkable(did) || !isValidRecordKey(rkey)) return undefined;
  return { label: 'Open the post', url: `${profileUrl(did)}/post/${rkey}` };
}

function firstImageUrl(did: string, record: unknown): string | undefined {
  const media = dig(record, 'embed', 'media') ?? dig(record, 'embed');
  const blob = dig(media, 'images', 0, 'image') ?? dig(media, 'items', 0, 'image') ?? dig(media, 'external', 'thumb');
  const cid = stringOr(dig(blob, 'ref', '$link') ?? dig(blob, 'cid'));
  if (!isLinkable(did) || !/^[a-z0-9]{10,100}$/.test(cid)) return undefined;
  return `https://cdn.bsky.app/img/feed_fullsize/plain/${did}/${cid}@jpeg`;
}

const firstText = (record: unknown, ...keys: string[]) =>
  keys.map((key) => stringOr(dig(record, key)).trim()).find(Boolean);

type NameOf = (did: string) => Promise<string>;

async function describeCommit(did: string, commit: unknown, nameOf: NameOf): Promise<Alert> {
  const [operation, collection] = [dig(commit, 'operation'), stringOr(dig(commit, 'collection'))];
  const record = dig(commit, 'record');
  const subject = dig(record, 'subject');
  const noun = NOUNS.get(collection) ?? `a record in ${plainLine(collection, 100)}`;
  if (operation === 'delete') return { sentence: `deleted ${noun}` };
  switch (collection) {
    case 'app.bsky.feed.post':
      return {
        sentence: operation === 'update' ? 'edited a post' : dig(record, 'reply') ? 'replied' : 'posted',
        text: firstText(record, 'text'),
        imageUrl: firstImageUrl(did, record),
        link: postLink(`at://${did}/${collection}/${stringOr(dig(commit, 'rkey'))}`),
      };
    case 'app.bsky.feed.like': {
      const link = postLink(dig(subject, 'uri'));
      return { sentence: link ? 'liked a post' : 'liked something', link };
    }
    case 'app.bsky.feed.repost':
      return { sentence: 'reposted a post', link: postLink(dig(subject, 'uri')) };
    case 'app.bsky.graph.follow': {
      const url = profileUrl(subject);
      if (!url) return { sentence: 'followed someone' };
      return { sentence: `followed ${await nameOf(stringOr(subject))}`, link: { label: 'Open their profile', url } };
    }
    case 'app.bsky.actor.profile': {
      const text = [firstText(record, 'displayName'), firstText(record, 'description')].filter(Boolean).join('\n');
      return { sentence: 'updated their profile', text: text || undefined };
    }
    default:
      return {
        sentence: `${operation === 'update' ? 'updated' : 'created'} ${noun}`,
        text: firstText(record, 'text', 'title', 'name', 'description', 'content', 'status'),
      };
  }
}

function describeAccountEvent(event: unknown): Alert {
  if (dig(event, 'kind') === 'identity') return { sentence: 'changed their handle or identity' };
  if (dig(event, 'kind') === 'sync') return { sentence: 'had their repository resynchronised' };
  const status =
    dig(event, 'account', 'active') === true ? 'active' : stringOr(dig(event, 'account', 'status'), 'inactive');
  return { sentence: `now has an account that is ${plainLine(status, 40)}` };
}

export async function alertFor(entry: Entry, handleOf: (did: string) => Promise<string | null>): Promise<Alert> {
  const late = summarised(entry);
  if (late !== undefined) return { sentence: `Skipped ${plural(late, 'alert')}: more than 15 minutes late.` };
  const event = tryParse(fromUtf8(entry.body));
  const did = stringOr(dig(event, 'did'));
  const nameOf: NameOf = async (account) => {
    const handle = isValidDid(account) ? await handleOf(account) : null;
    return plainLine(handle === null ? account : `@${handle}`, 120);
  };
  const [name, alert] = await Promise.all([
    nameOf(did),
    dig(event, 'kind') === 'commit' ? describeCommit(did, dig(event, 'commit'), nameOf) : describeAccountEvent(event),
  ]);
  return { ...alert, author: { name: name || 'Someone', url: profileUrl(did) } };
}
