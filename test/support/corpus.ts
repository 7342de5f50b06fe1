import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

export const CORPUS_DIR = resolve(process.env.CORPUS_DIR ?? '../shared/corpus');
export const hasCorpus = existsSync(join(CORPUS_DIR, 'jetstream-corpus'));

export const corpusBytes = (path) => readFileSync(join(CORPUS_DIR, path));
export const corpusJson = (path) => JSON.parse(corpusBytes(path).toString());
export const corpusFiles = (dir) =>
  readdirSync(join(CORPUS_DIR, dir), { recursive: true })
    .filter((name) => name.endsWith('.json'))
    .map((name) => join(dir, name));
export const corpusLines = (path) =>
  corpusBytes(path)
    .toString()
    .split('\n')
    .filter((line) => line.trim() && !/^#( |$)/.test(line));

/** The frames of a capture in which each follows its length. */
export function corpusFrames() {
  const bytes = corpusBytes('jetstream-corpus/frames.bin');
  const frames = [];
  for (let at = 0; at < bytes.length; at += 4 + bytes.readUInt32LE(at)) {
    frames.push(bytes.subarray(at + 4, at + 4 + bytes.readUInt32LE(at)));
  }
  return frames;
}

const FORMATS = 'at-identifier at-uri cid datetime did handle language nsid record-key tid uri'.split(' ');

/** What the tests inside the Workers runtime need, since they have no file system. */
export function corpusForWorkers() {
  if (!hasCorpus) return null;
  const lines = (name) => corpusLines(`atproto-interop-tests/syntax/${name}.txt`);
  const json = (name) => corpusJson(`atproto-interop-tests/${name}.json`);
  const pair = (name) => ({ valid: lines(`${name}_syntax_valid`), invalid: lines(`${name}_syntax_invalid`) });
  return {
    syntax: Object.fromEntries(FORMATS.map((format) => [format, pair(format.replace('-', ''))])),
    signatures: json('crypto/signature-fixtures'),
    proofs: json('firehose/commit-proof-fixtures'),
    dataModel: json('data-model/data-model-fixtures'),
    lexicons: { valid: json('lexicon/lexicon-valid'), invalid: json('lexicon/lexicon-invalid') },
    records: { valid: json('lexicon/record-data-valid'), invalid: json('lexicon/record-data-invalid') },
    recordLexicon: json('lexicon/catalog/record'),
    relayFrames: corpusFiles('indigo/relay-scenarios').flatMap((file) => corpusJson(file).messages.map((m) => m.frame)),
    realFrames: corpusFrames()
      .slice(0, 20)
      .map((frame) => frame.toString('base64')),
  };
}
