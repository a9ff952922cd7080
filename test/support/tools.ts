import { locate, TOOLS } from '../../scripts/tools.js';

export { PYTHON_PACKAGES, ROOT } from '../../scripts/tools.js';

export type Tool = 'mongod' | 'grpcurl' | 'grpc-health-probe' | 'chromium' | 'promtool' | 'go' | 'python' | 'oui.csv';

/** The path of a tool, or undefined so that its suites can be skipped. With CI=true nothing may be skipped. */
export function findTool(name: Tool): string | undefined {
  const path = locate(name);
  if (path === undefined && process.env.CI === 'true') {
    throw new Error(`${name} is missing: install it, or set ${TOOLS[name].variable} to its path`);
  }
  return path;
}
