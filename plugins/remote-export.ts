import { mkdir, rename, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { defineTask, FinalError, type TaskContext, z } from 'taskwarden';
import { resolveInData } from './_data-folder.js';

const Created = z.object({ id: z.string() });
const Status = z.object({ state: z.enum(['pending', 'done', 'failed']), error: z.string().optional() });

export default defineTask({
  description: 'Ask a service for an export, wait until it is ready, and save it in the data folder',
  input: z.object({
    dataset: z.string().min(1).describe('What the service should export'),
    pollSeconds: z.number().min(0.01).max(600).default(5).describe('The wait between checks'),
  }),
  concurrencyKey: 'dataset',
  resumable: true,
  retry: { attempts: 3 },
  timeout: '1h',
  async run({ dataset, pollSeconds }, ctx) {
    const { id } = await ctx.step('request', async () => {
      const response = await call('exports', ctx, {
        method: 'POST',
        // A crash between this call and the saving of its result repeats it. The key lets the service see that.
        headers: { 'content-type': 'application/json', 'idempotency-key': ctx.runId },
        body: JSON.stringify({ dataset }),
      });
      return Created.parse(await response.json());
    });
    const path = `exports/${encodeURIComponent(id)}`;

    ctx.progress(1, 3, `waiting for export ${id}`);
    const isReady = async (): Promise<boolean> => {
      const { state, error } = Status.parse(await (await call(path, ctx)).json());
      if (state === 'failed') throw new FinalError(`Export ${id} failed: ${error ?? 'the service gave no reason'}`);
      return state === 'done';
    };
    await ctx.poll(isReady, { every: Math.round(pollSeconds * 1000) });

    ctx.progress(2, 3, 'downloading');
    const saved = await ctx.step('download', async () => save(await call(`${path}/file`, ctx), `${ctx.runId}.csv`));
    ctx.progress(3, 3);
    return saved;
  },
});

async function call(path: string, ctx: TaskContext, init: RequestInit = {}): Promise<Response> {
  const service = process.env.EXPORT_SERVICE_URL;
  if (!service) throw new FinalError("Set EXPORT_SERVICE_URL in the server's environment");
  // The error of fetch would quote the address, password and all.
  if (!URL.canParse(service) || new URL(service).username || new URL(service).password) {
    throw new FinalError('EXPORT_SERVICE_URL must be a URL with no user name or password in it');
  }
  const response = await fetch(`${service.replace(/\/$/, '')}/${path}`, { ...init, signal: ctx.signal });
  if (response.ok) return response;
  await response.body?.cancel();
  const problem = `The export service answered ${response.status} to ${init.method ?? 'GET'} /${path}`;
  const mayPass = response.status >= 500 || response.status === 408 || response.status === 429;
  throw mayPass ? new Error(problem) : new FinalError(problem);
}

async function save(response: Response, name: string): Promise<{ file: string; bytes: number }> {
  await mkdir(join(await resolveInData('.'), 'exports'), { recursive: true });
  const target = join(await resolveInData('exports'), name);
  // Renamed once whole, so that no other task reads half an export.
  await writeFile(`${target}.partial`, response.body ?? '', { flush: true });
  await rename(`${target}.partial`, target);
  return { file: `exports/${name}`, bytes: (await stat(target)).size };
}
