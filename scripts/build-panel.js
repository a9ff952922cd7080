import { rm } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const source = fileURLToPath(new URL('../src/panel', import.meta.url));
const outdir = fileURLToPath(new URL('../dist/panel', import.meta.url));

await rm(outdir, { recursive: true, force: true });
await build({
  absWorkingDir: source,
  entryPoints: [
    { in: 'index.html', out: 'index' },
    { in: 'icon.svg', out: 'icon' },
    { in: 'main.tsx', out: 'panel' },
    { in: 'styles/panel.css', out: 'panel' },
  ],
  loader: { '.html': 'copy', '.svg': 'copy' },
  outdir,
  bundle: true,
  minify: true,
  format: 'esm',
  target: ['chrome123', 'firefox124', 'safari17.5'],
  logLevel: 'warning',
});
