import { DISCORD_USER_AGENT, discordUrl } from '../../base/chats.ts';
import type { Alert } from '../chat/alert.ts';
import { announce } from '../chat/announce.ts';
import { escapeWithin, partsWithin } from '../chat/cut.ts';
import type { Sender } from './destination.ts';

/** `<`, `@` and `:` begin mentions, emoji and automatic links. */
const escapeMarkdown = (text: string) => text.replace(/[\\*_~`|<>#@:[\]()-]/g, '\\$&');

function discordPayload(
  { author, sentence, parts = [], notes = [], imageUrl, links = [] }: Alert,
  mention = '',
): object {
  const title = author ? sentence.charAt(0).toUpperCase() + sentence.slice(1) : sentence;
  const [link, ...more] = links;
  const [, isRole, id] = /^<@(?:(&)|!)?(\d+)>$/.exec(mention) ?? [];
  const tail = [escapeMarkdown(notes.join(' ')), more.map(({ label, url }) => `[${label}](${url})`).join(' · ')]
    .filter(Boolean)
    .join('\n');
  // In angle brackets, nothing in an address is read as markdown.
  const text = partsWithin(parts, 4094 - tail.length, escapeMarkdown, (url) => `<${url}>`);
  return {
    content: mention || undefined,
    allowed_mentions: { parse: [], ...(id && { [isRole ? 'roles' : 'users']: [id] }) },
    embeds: [
      {
        // The author line is not read as markdown.
        author,
        title: escapeWithin(title, 256, escapeMarkdown),
        url: link?.url,
        description: [text, tail].filter(Boolean).join('\n\n') || undefined,
        image: imageUrl && { url: imageUrl },
      },
    ],
  };
}

export const sendDiscord: Sender<'discord'> = (destination, batch, context) => {
  const url = discordUrl(destination.url);
  return announce(
    {
      request: (alert) => ({ url: url.href, payload: discordPayload(alert, destination.mention) }),
      headers: { 'User-Agent': DISCORD_USER_AGENT },
      isGone: ({ status }) => [401, 404, 410].includes(status),
    },
    batch,
    context,
  );
};
