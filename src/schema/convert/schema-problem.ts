/** Why a schema cannot be used. Its message completes a sentence that begins with the name of the field. */
export class SchemaProblem extends Error {
  /** @param fields The names that lead to the field, from the top of the schema. */
  constructor(
    message: string,
    readonly fields: readonly string[] = [],
  ) {
    super(message);
  }
}

export function notJson(what: string, fields: readonly string[]): SchemaProblem {
  return new SchemaProblem(
    `must describe JSON, and ${what} does not: take a string or a number, and transform it`,
    fields,
  );
}

export function foreignPart(library: string, fields: readonly string[]): SchemaProblem {
  return new SchemaProblem(
    `is not a ${library} schema, though the schema around it is: build both with one library and one major version. The z of taskwarden is zod 4, and an application's own z works as well`,
    fields,
  );
}

export function untraceableMark(): SchemaProblem {
  return new SchemaProblem(
    "has a secret mark that cannot be traced to the field that a caller sends: remove the mark, and name that field in the task's secrets option",
  );
}
