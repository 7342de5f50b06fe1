import { dig, listOf, stringOr } from '../../base/json.ts';
import { fromUtf8, toUtf8 } from '../../base/utf8.ts';

/** Strangers' text, or an address that is shown whole and can be clicked. */
export type Part = { text: string } | { url: string };

const MAX_URL_LENGTH = 1000;
const MAX_FACETS = 100;

/** An http(s) address with no character that any service's markup could act on, and no user name to mislead with. */
export function safeUrl(text: unknown): string | undefined {
  const url = URL.parse(stringOr(text));
  if (!url || !/^https?:$/.test(url.protocol) || !/^[\w.:[\]-]+$/.test(url.host)) return undefined;
  const rest = url.href.slice(url.href.indexOf('/', url.protocol.length + 2));
  const href =
    url.origin + rest.replace(/[<>"'`|\\()[\]*{} ]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`);
  return href.length <= MAX_URL_LENGTH ? href : undefined;
}

/** Whether the words are only the address, whole or cut short. */
function isCopyOf(words: string, address: string): boolean {
  const bare = (text: string) =>
    text
      .trim()
      .toLowerCase()
      .replace(/^https?:\/\/(www\.)?|^www\./, '');
  const shown = bare(words).replace(/(\.{3}|…)$/, '');
  return shown.includes('.') && bare(address).startsWith(shown);
}

/** A text with its link facets. A facet whose range is wrong leaves the text alone, and its address comes after. */
export function withLinks(text: string, facets: unknown): Part[] {
  const bytes = toUtf8(text);
  const isEdge = (at: unknown): at is number =>
    Number.isInteger(at) && Number(at) <= bytes.length && ((bytes[Number(at)] ?? 0) & 0xc0) !== 0x80;
  const links = listOf(facets)
    .slice(0, MAX_FACETS)
    .flatMap((facet) => {
      const address = listOf(dig(facet, 'features'))
        .map((feature) => dig(feature, 'uri'))
        .find(safeUrl);
      const url = safeUrl(address);
      return url
        ? [
            {
              url,
              address: String(address),
              start: dig(facet, 'index', 'byteStart'),
              end: dig(facet, 'index', 'byteEnd'),
            },
          ]
        : [];
    });
  const [parts, strays]: [Part[], Part[]] = [[], []];
  let at = 0;
  for (const { url, address, start, end } of links.sort((a, b) =>
    typeof a.start === 'number' && typeof b.start === 'number' ? a.start - b.start : 0,
  )) {
    if (!isEdge(start) || !isEdge(end) || start < at || end <= start) {
      strays.push({ text: '\n' }, { url });
      continue;
    }
    const words = fromUtf8(bytes.subarray(start, end));
    parts.push(
      { text: fromUtf8(bytes.subarray(at, start)) },
      ...(isCopyOf(words, address) ? [{ url }] : [{ text: `${words} (` }, { url }, { text: ')' }]),
    );
    at = end;
  }
  return [...parts, { text: fromUtf8(bytes.subarray(at)) }, ...strays].filter((part) => !('text' in part) || part.text);
}
