/** One line of at most `max` UTF-16 units, with no control or direction-changing character. */
export function plainLine(text: string, max = 300): string {
  const line = text.length > max ? `${text.slice(0, max - 1).replace(/[\ud800-\udbff]$/, '')}…` : text;
  return line.toWellFormed().replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]+/gu, ' ');
}

export const quoted = (text: string): string => `"${plainLine(text, 80)}"`;

export const count = (value: number): string => value.toLocaleString('en-US');

export const plural = (value: number, noun: string): string => `${count(value)} ${noun}${value === 1 ? '' : 's'}`;

export function duration(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}

export const isoTime = (ms: number): string => new Date(ms).toISOString();

/** Drops what copying adds unseen. Joiners, emoji selectors and the tags of flags stay, since text is made of them. */
export const visible = (text: string): string =>
  text.replace(/[\u00ad\u180e\u200b\u2060-\u2064\ufeff\p{Bidi_Control}]/gu, '');
