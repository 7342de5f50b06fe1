import { BytesWrapper, toBytes } from '@atcute/cbor';
import { isLink } from './cbor.ts';

/** Jetstream is written in Go, whose encoder escapes these five. */
const goString = (text: string) =>
  JSON.stringify(text).replace(
    /[<>&\u2028\u2029]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

/** Text that is ready to be written, as opposed to a string value that still needs quoting. */
class Written {
  readonly text: string;
  constructor(text: string) {
    this.text = text;
  }
}
const COMMA = new Written(',');
const END_LIST = new Written(']');
const END_MAP = new Written('}');

function blobKeys(value: object): string[] | undefined {
  const keys = ['$type', 'ref', 'mimeType', 'size'];
  const isBlob = Reflect.get(value, '$type') === 'blob' && Object.keys(value).length === keys.length;
  return isBlob && keys.every((key) => key in value) ? keys : undefined;
}

/**
 * Decoded CBOR as the JSON that Jetstream v1 sends for it: keys sorted, but a blob's in their fixed order.
 * Uses its own stack, since `JSON.stringify` throws on deep nesting and on big integers.
 */
export function recordJson(record: unknown): string {
  let json = '';
  const stack = [record];
  while (stack.length > 0) {
    const value = stack.pop();
    if (value instanceof Written) json += value.text;
    else if (typeof value === 'string') json += goString(value);
    else if (typeof value !== 'object' || value === null) json += String(value);
    else if (isLink(value) || value instanceof BytesWrapper) json += JSON.stringify(value);
    else if (value instanceof Uint8Array) json += JSON.stringify(toBytes(value));
    else if (Array.isArray(value)) {
      json += '[';
      stack.push(END_LIST);
      for (let index = value.length - 1; index >= 0; index--) {
        stack.push(value[index]);
        if (index > 0) stack.push(COMMA);
      }
    } else {
      json += '{';
      stack.push(END_MAP);
      const keys = blobKeys(value) ?? Object.keys(value).sort();
      for (let key = keys.pop(); key !== undefined; key = keys.pop()) {
        stack.push(Reflect.get(value, key), new Written(`${keys.length > 0 ? ',' : ''}${goString(key)}:`));
      }
    }
  }
  return json;
}
