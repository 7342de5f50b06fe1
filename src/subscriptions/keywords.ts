/** Scripts that put no spaces between words, where a word can start or end anywhere. */
const UNSPACED =
  /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}\p{sc=Tibetan}ー]/u;
const WORD = /[\p{L}\p{N}\p{M}_]/u;
const ASCII = /^[\x20-\x7e]*$/;

/** The form in which keywords and text are compared. */
function fold(text: string): string {
  if (ASCII.test(text)) return text.toLowerCase().replace(/ {2,}/g, ' ');
  return (
    text
      // Emoji selectors and keycaps count as marks, and NFKC turns ™ into letters: each would join its neighbour.
      .replace(/\p{Variation_Selector}|\u20e3/gu, '')
      .replace(/[™℠]/g, ' $& ')
      .normalize('NFKC')
      // Down, up and down again is the nearest that JavaScript has to case folding: ẞ, ß and SS all meet.
      .toLowerCase()
      .toUpperCase()
      .toLowerCase()
      .replace(/i\u0307/g, 'i')
      .replace(/ς/g, 'σ')
      .replace(/’/g, "'")
      .normalize('NFKC')
      .replace(/\s+/g, ' ')
  );
}

function isWordPart(point: number | undefined): boolean {
  if (point === undefined) return false;
  if (point < 128) return (point >= 97 && point <= 122) || (point >= 48 && point <= 57) || point === 95;
  const char = String.fromCodePoint(point);
  return WORD.test(char) && !UNSPACED.test(char);
}

/** Whether position `at` lies inside a word. An edge that is a symbol, as in `$btc` or `c++`, never does. */
function splitsWord(text: string, at: number): boolean {
  const pair = text.codePointAt(at - 2) ?? 0;
  return isWordPart(text.codePointAt(at)) && isWordPart(pair > 0xffff ? pair : text.codePointAt(at - 1));
}

/** Text that is made ready once, however many subscriptions search it. */
export interface Searchable {
  text: string;
  /** Where a keyword could begin. */
  starts: number[];
}

export function searchable(raw: string): Searchable {
  const text = fold(raw);
  const starts: number[] = [];
  for (let at = 0; at < text.length; at++) if (text[at] !== ' ' && !splitsWord(text, at)) starts.push(at);
  return { text, starts };
}

interface Trie {
  next?: Map<number, Trie>;
  ends?: true;
}

/** One pass through a trie, so the cost does not grow with the number of keywords. */
export function compileKeywords(keywords: string[]): (searchable: Searchable) => boolean {
  const root: Trie = {};
  for (const word of keywords.map((keyword) => fold(keyword).trim())) {
    let node = root;
    for (let at = 0; at < word.length; at++) {
      node.next ??= new Map();
      const child = node.next.get(word.charCodeAt(at)) ?? {};
      node.next.set(word.charCodeAt(at), child);
      node = child;
    }
    node.ends = true;
  }
  return ({ text, starts }) => {
    for (const start of starts) {
      let node = root.next?.get(text.charCodeAt(start));
      for (let end = start + 1; node; node = node.next?.get(text.charCodeAt(end++))) {
        if (node.ends && !splitsWord(text, end)) return true;
      }
    }
    return false;
  };
}
