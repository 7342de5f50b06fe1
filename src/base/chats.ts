/** What alerts and the owner's notices both need to know of the chat services. */

/** In the form that Discord asks of its clients. */
export const DISCORD_USER_AGENT = 'DiscordBot (jetbridge, 1.0)';

export function discordUrl(webhook: string): URL {
  const url = new URL(webhook);
  // The address on Discord's settings page has no version, and so gets an old one that counts waits in milliseconds.
  url.pathname = url.pathname.replace(/\/api\/(v\d+\/)?webhooks\//, '/api/v10/webhooks/');
  // Without it, a message that Discord did not save still gets a success.
  url.searchParams.set('wait', 'true');
  return url;
}

/** A channel's name needs its `@`, which a setting loses. */
export const telegramChat = (chatId: string): string => (/^[a-z]/i.test(chatId) ? `@${chatId}` : chatId);

/** For Slack and Telegram. */
export const escapeEntities = (text: string): string =>
  text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
