import type { Alert } from '../chat/alert.ts';
import { announce } from '../chat/announce.ts';
import { escapeEntities, escapeWithin } from '../chat/cut.ts';
import type { Sender } from './destination.ts';

const MAX_MESSAGE = 4096;
const MAX_CAPTION = 1024;

/** Telegram makes a mention of any `@name` in text, whatever the markup. A word joiner stops it and is invisible. */
const escapeText = (text: string) => escapeEntities(text).replaceAll('@', '@\u2060');
const anchor = (label: string, url: string | undefined) =>
  url ? `<a href="${url}">${escapeEntities(label)}</a>` : escapeText(label);

function telegramCall({ author, sentence, text, imageUrl, link }: Alert): { method: string; fields: object } {
  const headline = `${author ? `${anchor(author.name, author.url)} ` : ''}${escapeText(sentence)}`;
  const footer = link && anchor(link.label, link.url);
  // The limits apply after markup is parsed, so measuring with it errs on the safe side.
  const room = MAX_MESSAGE - headline.length - (footer?.length ?? 0) - 4;
  const html = [headline, text && escapeWithin(text, room, escapeText), footer].filter(Boolean).join('\n\n');
  if (imageUrl && html.length <= MAX_CAPTION)
    return { method: 'sendPhoto', fields: { photo: imageUrl, caption: html } };
  const preview = imageUrl ? { url: imageUrl } : { is_disabled: true };
  return { method: 'sendMessage', fields: { text: html, link_preview_options: preview } };
}

export const sendTelegram: Sender<'telegram'> = ({ botToken, chatId }, batch, context) =>
  announce(
    {
      request(alert) {
        const { method, fields } = telegramCall(alert);
        const url = `${context.settings.TELEGRAM_API_URL}/bot${botToken}/${method}`;
        return {
          url,
          payload: { chat_id: /^[a-z]/i.test(chatId) ? `@${chatId}` : chatId, parse_mode: 'HTML', ...fields },
        };
      },
      isGone: ({ status, text }) => [401, 403, 404].includes(status) || /chat not found|migrate_to_chat_id/.test(text),
    },
    batch,
    context,
  );
