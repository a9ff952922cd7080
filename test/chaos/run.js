// Node 20 cannot load TypeScript by itself.
import { register } from 'node:module';

process.setSourceMapsEnabled(true);
register('./typescript-hooks.js', import.meta.url);
await import('./main.ts');
