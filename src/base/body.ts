import { Buffer } from 'node:buffer';
import { fromUtf8 } from './utf8.ts';

/** Reads at most `maxBytes` of a body and lets go of the rest. A body that breaks off is not `complete` either. */
export async function readUpTo(
  body: ReadableStream<Uint8Array> | null,
  maxBytes: number,
): Promise<{ text: string; complete: boolean; tooLarge: boolean; bytes: Uint8Array }> {
  if (!body) return { text: '', complete: true, tooLarge: false, bytes: new Uint8Array() };
  const reader = body.getReader();
  const chunks: Uint8Array[] = [];
  let size = 0;
  let complete = false;
  try {
    while (size <= maxBytes && !complete) {
      const { value, done } = await reader.read();
      complete = done;
      if (value) chunks.push(value);
      size += value?.length ?? 0;
    }
    if (!complete) await reader.cancel();
  } catch {
    // A timeout or reset in mid-body: what arrived is still worth showing.
  }
  const bytes = Buffer.concat(chunks, Math.min(size, maxBytes));
  return { text: fromUtf8(bytes), complete, tooLarge: size > maxBytes, bytes };
}
