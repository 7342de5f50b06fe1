import { DISCORD_USER_AGENT, discordUrl, escapeEntities, telegramChat } from '../base/chats.ts';
import { logLine } from '../base/console.ts';
import { plainLine } from '../base/plain.ts';
import type { Settings } from '../settings/index.ts';
import type { News } from './review.ts';

const TIMEOUT_MS = 10_000;
/** Discord takes 2,000. */
const MAX_LENGTH = 1700;

type Post = { url: string | URL; payload: object; userAgent?: string };

export const hasOwner = (settings: Settings): boolean =>
  Boolean(settings.NOTIFY_URL ?? settings.NOTIFY_TELEGRAM_CHAT_ID);

function textOf({ status, problems }: News, origin: string | undefined): string {
  // What is over needs no cure, which is all that follows the first sentence.
  const lines = problems.map((text) =>
    plainLine(status === 'problem' ? text : text.replace(/(?<=\.) [A-Z].*/, ''), 500),
  );
  const list = lines.map((line) => `• ${line}`).join('\n');
  const shown = list.length > MAX_LENGTH ? `${list.slice(0, list.lastIndexOf('\n', MAX_LENGTH))}\n… and more` : list;
  return `${status === 'problem' ? 'jetbridge needs attention:' : 'jetbridge: this is over:'}\n${shown}${origin ? `\n${origin}/stats/html` : ''}`;
}

function postTo(url: string, news: News, text: string): Post {
  const { hostname } = new URL(url);
  if (/(^|\.)discord(app)?\.com$/.test(hostname)) {
    const payload = { content: text, allowed_mentions: { parse: [] }, flags: 4 };
    return { url: discordUrl(url), payload, userAgent: DISCORD_USER_AGENT };
  }
  if (!/^hooks\.slack(-gov)?\.com$/.test(hostname))
    return { url, payload: { status: news.status, text, problems: news.problems } };
  return {
    url,
    payload: { text: escapeEntities(text), mrkdwn: false },
  };
}

/** Straight from here, since the queue may be what broke. True if any channel took it. */
export async function tellOwner(settings: Settings, news: News, origin: string | undefined): Promise<boolean> {
  const { NOTIFY_URL, NOTIFY_TELEGRAM_CHAT_ID: chatId, TELEGRAM_API_URL, TELEGRAM_BOT_TOKEN } = settings;
  const text = textOf(news, origin);
  const posts: Post[] = NOTIFY_URL ? [postTo(NOTIFY_URL, news, text)] : [];
  if (chatId) {
    const payload = {
      chat_id: telegramChat(chatId),
      text,
      link_preview_options: { is_disabled: true },
    };
    posts.push({ url: `${TELEGRAM_API_URL}/bot${TELEGRAM_BOT_TOKEN}/sendMessage`, payload });
  }
  const results = await Promise.all(
    posts.map(async ({ url, payload, userAgent = 'jetbridge' }) => {
      const headers = { 'Content-Type': 'application/json', 'User-Agent': userAgent };
      const init = {
        method: 'POST',
        headers,
        body: JSON.stringify(payload),
        redirect: 'manual',
        signal: AbortSignal.timeout(TIMEOUT_MS),
      } as const;
      const response = await fetch(url, init).catch(() => undefined);
      await response?.body?.cancel().catch(() => {});
      if (!response?.ok)
        logLine(
          'error',
          'notify',
          `The owner could not be told: ${response ? `HTTP ${response.status}` : 'no answer'}.`,
        );
      return response?.ok;
    }),
  );
  return results.includes(true);
}
