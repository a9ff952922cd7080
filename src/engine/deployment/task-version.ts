import type { CheckedInput } from '../../model/batch.js';
import { ServiceError } from '../../model/errors.js';
import { digest, type JsonObject } from '../../model/json.js';
import type { Limits } from '../../model/limits.js';
import type { TaskSpec } from '../../model/task-spec.js';
import { InputChecker } from '../../schema/input-checker.js';
import { withoutSecretValues } from '../../schema/secrets.js';

/** A version of a task as the store holds it. */
export interface VersionRecord {
  readonly id: string;
  /** The commit in which it last became live. */
  readonly since: number;
  readonly spec: TaskSpec;
}

/** The same sources can give different options on two nodes, so the id covers the whole spec. */
export function versionId(spec: TaskSpec): string {
  return digest(JSON.stringify(spec));
}

/** What a node can know of a version of a task without having its code. */
export class TaskVersion {
  private shown: TaskSpec | undefined;

  constructor(
    readonly id: string,
    readonly spec: TaskSpec,
    private readonly limits: Limits,
    private compiled?: InputChecker,
  ) {}

  get checker(): InputChecker {
    this.compiled ??= new InputChecker(this.spec.inputSchema, this.limits);
    return this.compiled;
  }

  /** The spec with no secret's value in its schema. */
  get publicSpec(): TaskSpec {
    this.shown ??= { ...this.spec, inputSchema: withoutSecretValues(this.spec.inputSchema) };
    return this.shown;
  }

  /** An input with this version's defaults applied, or undefined if this version refuses it. */
  complete(input: string): CheckedInput | undefined {
    try {
      return this.checker.check(JSON.parse(input) as JsonObject);
    } catch (error) {
      if (error instanceof ServiceError) return undefined;
      throw error;
    }
  }

  /** An input that another version accepted, with this one's defaults; or why this one would not act on all of it. */
  fit(input: CheckedInput, acceptedBy: TaskVersion | undefined): ReturnType<InputChecker['fit']> {
    return this.checker.fit(input, acceptedBy?.checker);
  }
}
