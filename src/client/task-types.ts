import type { Json } from '../model/json.js';
import type { StartOptions } from './requests.js';

/** Each task's `input` and `result`, by its name. It is empty until the file that `taskwarden types` writes adds to it. */
// biome-ignore lint/suspicious/noEmptyInterface: only an interface can be added to
export interface TaskTypes {}

type Declared<Name, Part extends string, Otherwise> = Name extends keyof TaskTypes
  ? TaskTypes[Name] extends Record<Part, infer Type>
    ? Type
    : Otherwise
  : Otherwise;

/** What a task takes: its declared input, or else any object. */
export type TaskInput<Name extends string> = [keyof TaskTypes] extends [never]
  ? object
  : Declared<Name, 'input', object>;

type RunArguments<Input> =
  Record<never, never> extends Input ? [input?: Input, options?: StartOptions] : [input: Input, options?: StartOptions];

/** `client.run`. A task that is not declared, and a call that names its own result type, take any object. */
export type RunCall = [keyof TaskTypes] extends [never]
  ? <Result = Json | undefined>(task: string, input?: object, options?: StartOptions) => Promise<Result>
  : <Result = Json | undefined, Name extends string = string>(
      task: Name,
      ...rest: RunArguments<TaskInput<Name>>
    ) => Promise<Declared<Name, 'result', Result>>;
