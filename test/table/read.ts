import { z } from 'zod';
import type { JsonObject } from '../../src/model/json.js';
import { DEFAULT_LIMITS } from '../../src/model/limits.js';
import type { InputOptions } from '../../src/table/inputs/input-rows.js';
import { readInputs } from '../../src/table/inputs/read-inputs.js';

export const ORDER = z.toJSONSchema(
  z.strictObject({
    sku: z.string(),
    units: z.int().optional(),
    price: z.number().optional(),
    remark: z.string().optional(),
    due: z.iso.date().optional(),
    sentAt: z.iso.datetime().optional(),
    rush: z.boolean().optional(),
    grade: z.enum(['prime', 'plain']).optional(),
  }),
  { io: 'input' },
) as JsonObject;

export const WITH_SECRET = z.toJSONSchema(
  z.strictObject({ sku: z.string(), units: z.int().optional(), pin: z.int().meta({ secret: true }).optional() }),
  { io: 'input' },
) as JsonObject;

/** The schema of a task that declares no fields. */
export const ANYTHING: JsonObject = { type: 'object' };

/** Reads a file's content, which arrives in small pieces, and gives its inputs and all that a user would be told. */
export async function read(content: string | Uint8Array, options: InputOptions = {}, schema = ORDER) {
  const whole = Buffer.from(content);
  const inputs: JsonObject[] = [];
  const reading = await readInputs({
    *bytes() {
      for (let at = 0, size = 1; at < whole.length; at += size, size *= 3) yield whole.subarray(at, at + size);
    },
    schema,
    limits: DEFAULT_LIMITS,
    options,
    accept: (_line, input) => void inputs.push(JSON.parse(input)),
  });
  const { ready, badRows, stopped, remarks } = reading;
  return {
    reading,
    inputs: ready ? inputs : undefined,
    refusal: [...badRows, stopped?.problem ?? ''].join('\n').trim(),
    asks: stopped?.remedy?.option,
    remarks: remarks.join('\n'),
  };
}
