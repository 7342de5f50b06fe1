import type { Alert } from '../chat/alert.ts';
import { announce } from '../chat/announce.ts';
import { escapeWithin } from '../chat/cut.ts';
import type { Sender } from './destination.ts';

/** In the form that Discord asks of its clients. */
const USER_AGENT = 'DiscordBot (jetbridge, 1.0)';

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
  // The address on Discord's settings page has no version, and so gets an old one that counts waits in milliseconds.
  url.pathname = url.pathname.replace(/\/api\/(v\d+\/)?webhooks\//, '/api/v10/webhooks/');
  // Without it, a message that Discord did not save still gets a success.
  url.searchParams.set('wait', 'true');
  return announce(
    {
      request: (alert) => ({ url: url.href, payload: discordPayload(alert) }),
      headers: { 'User-Agent': USER_AGENT },
      isGone: ({ status }) => [401, 404, 410].includes(status),
    },
    batch,
    context,
  );
};
