import type { Alert } from '../chat/alert.ts';
import { announce } from '../chat/announce.ts';
import { escapeWithin } from '../chat/cut.ts';
import type { Sender } from './destination.ts';

/** `<`, `@` and `:` begin mentions, emoji and automatic links. */
const escapeMarkdown = (text: string) => text.replace(/[\\*_~`|<>#@:[\]()-]/g, '\\$&');

function discordPayload({ author, sentence, text, imageUrl, link }: Alert): object {
  const title = author ? sentence.charAt(0).toUpperCase() + sentence.slice(1) : sentence;
  return {
    allowed_mentions: { parse: [] },
    embeds: [
      {
        // The author line is not read as markdown.
        author,
        title: escapeWithin(title, 256, escapeMarkdown),
        url: link?.url,
        description: text && escapeWithin(text, 4096, escapeMarkdown),
        image: imageUrl && { url: imageUrl },
      },
    ],
  };
}

export const sendDiscord: Sender<'discord'> = (destination, batch, context) => {
  const url = new URL(destination.url);
  // Without it, a message that Discord did not save still gets a success.
  url.searchParams.set('wait', 'true');
  return announce(
    {
      request: (alert) => ({ url: url.href, payload: discordPayload(alert) }),
      isGone: ({ status }) => [401, 404, 410].includes(status),
    },
    batch,
    context,
  );
};
