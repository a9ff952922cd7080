import { z } from 'zod';
import { FILE_ID } from '../model/files.js';

/** The schema of an input field that holds an uploaded file. Its value is the id that `ctx.files.read` takes. */
export function file(): z.ZodString {
  return z.string().regex(FILE_ID).meta({ format: 'file' });
}
