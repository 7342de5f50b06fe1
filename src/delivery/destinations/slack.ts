import { escapeEntities } from '../../base/chats.ts';
import type { Alert } from '../chat/alert.ts';
import { announce } from '../chat/announce.ts';
import { escapeWithin, partsWithin } from '../chat/cut.ts';
import type { Sender } from './destination.ts';

/** Slack has no escape for `*` and `_`, so strangers' text goes only in plain text objects. */
const plain = (escaped: string) => ({ type: 'plain_text', text: escaped, emoji: false });

/** Nothing in plain text can be clicked, so each address is given again beneath it. A block holds ten. */
const linkBlock = (links: string[]) =>
  links.length > 0 && {
    type: 'context',
    elements: links.slice(0, 10).map((text) => ({ type: 'mrkdwn', verbatim: true, text })),
  };

function slackPayload({ author, sentence, parts = [], notes = [], imageUrl, links = [] }: Alert): object {
  const headline = escapeWithin(author ? `${author.name} ${sentence}` : sentence, 500, escapeEntities);
  const textWithin = (max: number) => partsWithin(parts, max, escapeEntities, escapeEntities);
  const text = textWithin(3000);
  const addresses = new Set(parts.flatMap((part) => ('url' in part ? [`<${escapeEntities(part.url)}>`] : [])));
  const own = [...links, ...(author?.url ? [{ label: 'Profile', url: author.url }] : [])];
  return {
    text: text ? `${headline}: ${textWithin(1000)}` : headline,
    mrkdwn: false,
    unfurl_links: false,
    unfurl_media: false,
    blocks: [
      { type: 'section', text: plain(headline) },
      text && { type: 'section', text: plain(text) },
      linkBlock([...addresses].filter((link) => link.length <= 3000)),
      imageUrl && { type: 'image', image_url: imageUrl, alt_text: 'The post’s first image' },
      notes.length > 0 && { type: 'section', text: plain(notes.join(' ')) },
      linkBlock(own.map(({ label, url }) => `<${url}|${label}>`)),
    ].filter(Boolean),
  };
}

export const sendSlack: Sender<'slack'> = ({ url }, batch, context) =>
  announce(
    {
      request: (alert) => ({ url, payload: slackPayload(alert) }),
      isGone: ({ status }) => [403, 404, 410].includes(status),
    },
    batch,
    context,
  );
