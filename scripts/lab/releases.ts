import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../src/cli/local/package-root.ts';
import { bundleWorker } from './bundle.ts';

/** The commits that released each stored format. */
export const [FORMAT_1, FORMAT_4] = ['c94fe90', '6e07a9b'];

/** A Worker as a commit had it, with today's dependencies. Throws in a checkout that lacks that commit. */
export async function bundleRelease(commit: string, entry: string, format: 'esm' | 'cjs' = 'esm'): Promise<string> {
  // Inside the project, so that it finds those dependencies.
  const root = mkdtempSync(join(ROOT, '.generated/release-'));
  try {
    const tar = execFileSync('git', ['archive', commit, 'src', 'scripts'], {
      cwd: ROOT,
      stdio: 'pipe',
      maxBuffer: 1e8,
    });
    execFileSync('tar', ['-x', '-C', root], { input: tar });
    mkdirSync(join(root, '.generated'));
    for (const name of ['.generated/main.js.txt', '.generated/styles.css.txt', '.generated/pg.js'])
      cpSync(join(ROOT, name), join(root, name));
    return await bundleWorker(join(root, entry), { format });
  } finally {
    rmSync(root, { recursive: true });
  }
}
