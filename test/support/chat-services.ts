/** Each service's documented limits. `judge` gives its answer to a request, `shown` what a reader would see, and `links` what they could click. */

const refuse = (reason) => ({ status: 400, body: { description: reason } });
const decodeEntities = (text) => text.replaceAll('&lt;', '<').replaceAll('&gt;', '>').replaceAll('&amp;', '&');
const hasBrokenEntity = (text) => /&(?!amp;|lt;|gt;)/.test(text);
const withoutLinks = (html) => html.replace(/<a href="https?:\/\/[^"<>]+">([^<>]*)<\/a>/g, '$1');
const found = (text, pattern) => Array.from(text.matchAll(pattern), ([, first]) => first);

const discord = {
  settings: (origin) => ({ DISCORD_WEBHOOK_URL: `${origin}/api/webhooks/1/token` }),
  gone: { status: 404, body: { message: 'Unknown Webhook', code: 10015 } },
  /** With no version in the path, the wait is in milliseconds. */
  limited({ url }) {
    const wait = url.pathname.startsWith('/api/v10/') ? 1.5 : 1500;
    return { status: 429, headers: { 'retry-after': String(Math.ceil(wait) + 600) }, body: { retry_after: wait } };
  },
  judge({ url, body, headers }) {
    if (!/^DiscordBot \(.+, .+\)/.test(headers['user-agent'])) return { status: 403, body: { code: 40333 } };
    const [{ title = '', description = '', author }] = JSON.parse(body).embeds;
    if (title.length > 256 || description.length > 4096 || author?.name.length > 256) return refuse('too long');
    return url.searchParams.get('wait') === 'true' ? 200 : 204;
  },
  shown({ embeds: [{ author, title, description = '' }] }) {
    return `${author?.name} ${title} ${description}`.replace(/\\(.)/g, '$1');
  },
  links: ({ embeds: [{ url, description = '' }] }) => [url, ...found(description, /(?<!\\)[<(](https?:[^>)]+)[>)]/g)],
  isInert({ allowed_mentions, embeds: [{ description }] }) {
    return allowed_mentions.parse.length === 0 && !/[@<[*_`\\]/.test(description.replace(/\\./g, ''));
  },
};

const slack = {
  settings: (origin) => ({ SLACK_WEBHOOK_URL: `${origin}/services/T/B/token` }),
  gone: { status: 404, body: 'no_service' },
  limited: () => ({ status: 429, headers: { 'retry-after': '2' }, body: 'rate_limited' }),
  judge({ body }) {
    const { text, blocks } = JSON.parse(body);
    const texts = [text, ...blocks.flatMap((block) => block.text?.text ?? [])];
    const isBad = (one) => one === '' || one.length > 3000 || hasBrokenEntity(one);
    return texts.some(isBad) ? { status: 400, body: 'invalid_payload' } : { body: 'ok' };
  },
  shown: ({ blocks }) => decodeEntities(blocks.flatMap((block) => block.text?.text ?? []).join(' ')),
  links: ({ blocks }) =>
    blocks.flatMap(({ elements = [] }) => elements.flatMap(({ text }) => found(decodeEntities(text), /^<([^|>]+)/g))),
  isInert: ({ text, mrkdwn, blocks }) =>
    !mrkdwn &&
    !text.includes('<') &&
    blocks.every((block) => !block.text || (block.text.type === 'plain_text' && !block.text.text.includes('<'))),
};

const telegram = {
  settings: (origin) => ({ TELEGRAM_API_URL: origin, TELEGRAM_BOT_TOKEN: '123:token', TELEGRAM_CHAT_ID: '-100' }),
  gone: { status: 403, body: { description: 'Forbidden: bot was kicked from the group chat' } },
  limited: () => ({ status: 429, body: { parameters: { retry_after: 2 } } }),
  judge({ url, body }) {
    const { text, caption, chat_id } = JSON.parse(body);
    const [html, limit] = url.pathname === '/bot123:token/sendPhoto' ? [caption, 1024] : [text, 4096];
    const plain = withoutLinks(html);
    if (/[<>]/.test(plain) || hasBrokenEntity(plain)) return refuse('cannot parse entities');
    return chat_id === '-100' && decodeEntities(plain).length <= limit ? { body: { ok: true } } : refuse('too long');
  },
  shown: ({ text, caption }) => decodeEntities(withoutLinks(text ?? caption)).replaceAll('\u2060', ''),
  links: ({ text, caption }) => found(text ?? caption, /<a href="([^"]+)">/g).map(decodeEntities),
  isInert: ({ text }) => !/@\w|</.test(text.replace(/<a href="https:\/\/bsky\.app.*?<\/a>/g, '')),
};

export const SERVICES = { discord, slack, telegram };
