import type { Part } from './facets.ts';

const graphemes = new Intl.Segmenter();

/** Escapes text to at most `max` UTF-16 units, cutting between characters so that no escape or emoji is split. */
export function escapeWithin(raw: string, max: number, escapeText: (text: string) => string): string {
  // Escaping never shortens, so nothing past this can be shown.
  const text = raw
    .slice(0, max + 100)
    .toWellFormed()
    .replace(/[^\P{Cc}\n]|\p{Bidi_Control}/gu, ' ');
  const whole = escapeText(text);
  if (whole.length <= max) return whole;
  let kept = '';
  for (const { segment } of graphemes.segment(text)) {
    const next = escapeText(segment);
    if (kept.length + next.length >= max) break;
    kept += next;
  }
  return `${kept}…`;
}

/** The same for text with links. A link is never cut, and words give way to keep room for it. */
export function partsWithin(
  parts: Part[],
  max: number,
  escapeText: (text: string) => string,
  linkTo: (url: string) => string,
): string {
  let reserved = 0;
  const pieces = parts.map((part) => {
    if ('text' in part) return part;
    const link = linkTo(part.url);
    if (reserved + link.length > max * 0.75) return { text: '…' };
    reserved += link.length;
    return { link };
  });
  let room = max - reserved;
  const shown = pieces.map((piece) => {
    if ('link' in piece) return piece.link;
    // One character is kept for each later piece, so that two links never run together.
    const text = room > pieces.length ? escapeWithin(piece.text, room - pieces.length, escapeText) : ' ';
    room -= text.length;
    return text;
  });
  return shown.join('');
}
