/** The part of the Standard Schema interface that carries types. Zod, Valibot and ArkType all have it. */
export interface Typed<Input = unknown, Output = unknown> {
  readonly '~standard': { readonly types?: { readonly input: Input; readonly output: Output } | undefined };
}

/** A Standard Schema or a JSON Schema. */
export type InputSchema = Typed | { readonly [keyword: string]: unknown };

/** What `run` receives. */
export type InputOf<Schema> = [Schema] extends [Typed]
  ? NonNullable<Schema['~standard']['types']>['output']
  : Record<string, unknown>;

/** What a caller sends. */
export type RequestOf<Schema> = [Schema] extends [Typed]
  ? NonNullable<Schema['~standard']['types']>['input']
  : Record<string, unknown>;

/** What `run` returns: a value that `output` accepts, where that has a type. */
export type ResultOf<Output, Result> = [Output] extends [Typed] ? RequestOf<Output> : Result;
