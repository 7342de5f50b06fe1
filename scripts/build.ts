import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { bundleWorker } from './lab/bundle.ts';

/** Builds what the package ships: the Worker, its types and the CLI. */

rmSync('dist', { recursive: true, force: true });
mkdirSync('dist');
writeFileSync('dist/worker.js', await bundleWorker('src/index.ts', { packages: 'external' }));
await build({
  entryPoints: { cli: 'scripts/cli/main.ts' },
  outdir: 'dist',
  bundle: true,
  platform: 'node',
  format: 'esm',
  target: 'node24',
  packages: 'external',
  logLevel: 'warning',
});
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'tsconfig.build.json'], { stdio: 'inherit' });
