import type { Alert } from '../chat/alert.ts';
import { announce } from '../chat/announce.ts';
import { escapeEntities, escapeWithin } from '../chat/cut.ts';
import type { Sender } from './destination.ts';

/** Slack has no escape for `*` and `_`, so strangers' text goes only in plain text objects. */
const plain = (text: string) => ({ type: 'plain_text', text: escapeWithin(text, 3000, escapeEntities), emoji: false });

function slackPayload({ author, sentence, text, imageUrl, link }: Alert): object {
  const headline = author ? `${author.name} ${sentence}` : sentence;
  const links = [link && `<${link.url}|${link.label}>`, author?.url && `<${author.url}|Profile>`].filter(Boolean);
  return {
    text: escapeWithin(text ? `${headline}: ${text}` : headline, 1000, escapeEntities),
    mrkdwn: false,
    unfurl_links: false,
    unfurl_media: false,
    blocks: [
      { type: 'section', text: plain(headline) },
      text && { type: 'section', text: plain(text) },
      imageUrl && { type: 'image', image_url: imageUrl, alt_text: 'The post’s first image' },
      links.length > 0 && { type: 'context', elements: [{ type: 'mrkdwn', verbatim: true, text: links.join(' · ') }] },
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
