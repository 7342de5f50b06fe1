import { escapeEntities, telegramChat } from '../../base/chats.ts';
import type { Alert } from '../chat/alert.ts';
import { announce } from '../chat/announce.ts';
import { partsWithin } from '../chat/cut.ts';
import type { Sender } from './destination.ts';

const MAX_MESSAGE = 4096;
const MAX_CAPTION = 1024;

/** Telegram makes a mention of any `@name` in text, whatever the markup. A word joiner stops it and is invisible. */
const escapeText = (text: string) => escapeEntities(text).replaceAll('@', '@\u2060');
const anchor = (label: string, url: string | undefined) =>
  url ? `<a href="${escapeEntities(url)}">${escapeEntities(label)}</a>` : escapeText(label);

function telegramCall({ author, sentence, parts = [], notes = [], imageUrl, links = [] }: Alert): {
  method: string;
  fields: object;
} {
  const headline = `${author ? `${anchor(author.name, author.url)} ` : ''}${escapeText(sentence)}`;
  const footer = [notes.join(' '), links.map(({ label, url }) => anchor(label, url)).join(' · ')]
    .filter(Boolean)
    .join('\n');
  // The limits apply after markup is parsed, so measuring with it errs on the safe side.
  const room = MAX_MESSAGE - headline.length - footer.length - 4;
  const html = [headline, partsWithin(parts, room, escapeText, (url) => anchor(url, url)), footer]
    .filter(Boolean)
    .join('\n\n');
  if (imageUrl && html.length <= MAX_CAPTION)
    return { method: 'sendPhoto', fields: { photo: imageUrl, caption: html } };
  const preview = imageUrl ? { url: imageUrl } : { is_disabled: true };
  return { method: 'sendMessage', fields: { text: html, link_preview_options: preview } };
}

export const sendTelegram: Sender<'telegram'> = ({ botToken, chatId, threadId }, batch, context) =>
  announce(
    {
      request(alert) {
        const { method, fields } = telegramCall(alert);
        const url = `${context.settings.TELEGRAM_API_URL}/bot${botToken}/${method}`;
        return {
          url,
          payload: {
            chat_id: telegramChat(chatId),
            message_thread_id: threadId,
            parse_mode: 'HTML',
            ...fields,
          },
        };
      },
      isGone: ({ status, text }) => [401, 403, 404].includes(status) || /chat not found|migrate_to_chat_id/.test(text),
    },
    batch,
    context,
  );
