import type { Build, BuildRequest } from '../../loader/compile/build.js';
import { Alarm } from '../alarm.js';
import type { LoaderProcess, LoaderProcesses } from './loader-process.js';

const SILENCE_MS = 60_000;
const MAX_CRASHES = 5;

export interface FinishedBuild {
  readonly build: Build;
  /** The process that made it, which can go on to inspect. */
  readonly builder: LoaderProcess;
}

/** Builds in a loader process. If the compiler crashes on a file, only the tasks that use that file fail. */
export async function runBuild(
  processes: LoaderProcesses,
  request: BuildRequest,
  cacheDir: string | undefined,
): Promise<FinishedBuild | { readonly problem: string }> {
  const uncompilable: string[] = [];
  for (;;) {
    const builder = processes.start();
    const expectWord = (): Alarm => Alarm.after(SILENCE_MS, () => builder.kill());
    let silence = expectWord();
    let compiling: string | undefined;
    const built = new Promise<Build>((resolve) => {
      builder.onReport = (report) => {
        if (report[0] === 'built') resolve(report[1]);
        if (report[0] !== 'compiling') return;
        compiling = report[1];
        silence.cancel();
        silence = expectWord();
      };
    });
    builder.send(['build', request, cacheDir, uncompilable]);
    const build = await Promise.race([built, builder.exited]);
    silence.cancel();
    if (typeof build !== 'string') return { build, builder };
    if (!compiling || processes.closed || uncompilable.push(compiling) > MAX_CRASHES) {
      return { problem: `The process that compiled it ${build}` };
    }
  }
}
