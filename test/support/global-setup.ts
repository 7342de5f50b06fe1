import { bundleWorker } from '../../scripts/lab/bundle.ts';
import { CORPUS_DIR, hasCorpus } from './corpus.ts';

export default async function setup(project) {
  if (!hasCorpus) console.warn(`No captures at ${CORPUS_DIR} (CORPUS_DIR): the tests that need them are skipped.`);
  project.provide('script', await bundleWorker('test/support/worker.ts'));
}
