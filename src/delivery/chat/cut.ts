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

export const escapeEntities = (text: string): string =>
  text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
