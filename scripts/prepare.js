// npm runs this when it packs the package or installs it from git, which both need dist/. It also runs it after
// installing the checkout's own dependencies, where building is left to `npm run build`.
import { realpathSync } from 'node:fs';

const { npm_command: command, npm_config_local_prefix: project, npm_config_ignore_scripts: ignored } = process.env;
const installsHere = ['ci', 'install'].includes(command) && project && realpathSync(project) === realpathSync('.');
// Before version 11, npm runs this script even for `npm pack --ignore-scripts`.
const packsAsBuilt = command === 'pack' && ignored === 'true';

if (!installsHere && !packsAsBuilt) await import('./build.js');
