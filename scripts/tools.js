// Where the tests' outside programs are. Shared by the script that fetches them and the tests that use them.
import { existsSync, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const CACHE = join(ROOT, '.cache');

/** For PYTHONPATH: the packages of examples/python/requirements.txt. */
export const PYTHON_PACKAGES = join(CACHE, 'python');

/** `version` pins what `npm test` fetches. A tool without one has to be installed by hand. */
export const TOOLS = {
  mongod: { variable: 'MONGOD', commands: ['mongod'], version: '6.0.5' },
  grpcurl: { variable: 'GRPCURL', commands: ['grpcurl'], version: 'v1.9.3' },
  'grpc-health-probe': {
    variable: 'GRPC_HEALTH_PROBE',
    commands: ['grpc-health-probe', 'grpc_health_probe'],
    version: 'v0.4.63',
  },
  chromium: { variable: 'CHROMIUM', commands: ['chromium', 'chromium-browser', 'google-chrome'] },
  promtool: { variable: 'PROMTOOL', commands: ['promtool'] },
  go: { variable: 'GO', commands: ['go'] },
  python: { variable: 'PYTHON', commands: ['python3', 'python'] },
  'oui.csv': { variable: 'OUI_CSV', commands: [], file: '/usr/share/ieee-data/oui.csv' },
};

/** Where the pinned version of a tool is kept once fetched. */
export function cachedPath(name) {
  return join(CACHE, `${name}-${TOOLS[name].version}`, name);
}

/** Looks at the tool's environment variable, then the PATH, then the cache. */
export function locate(name) {
  const { variable, commands, version, file } = TOOLS[name];
  const named = process.env[variable];
  if (named) {
    const found = existsSync(named) ? named : onPath([named]);
    if (!found) throw new Error(`${variable} is set to ${named}, which does not exist`);
    return found;
  }
  return onPath(commands) ?? [version && cachedPath(name), file].find((path) => path && existsSync(path));
}

function onPath(commands) {
  const folders = (process.env.PATH ?? '').split(delimiter).filter(Boolean);
  return commands
    .flatMap((command) => folders.map((folder) => join(folder, command)))
    .find((path) => existsSync(path) && statSync(path).isFile());
}
