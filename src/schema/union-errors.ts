import type { ErrorObject } from 'ajv';
import type { Validators } from './validators.js';
import { ALTERNATIVES, isNode } from './walk.js';

/**
 * Ajv reports a failed union as the errors of every branch, followed by one for the union. This keeps only those of the
 * branch that the caller seems to have meant.
 */
export function withLikelyBranches(errors: readonly ErrorObject[], validators: Validators): ErrorObject[] {
  const kept: ErrorObject[][] = [];
  for (let index = errors.length - 1; index >= 0; index--) {
    const error = errors[index] as ErrorObject;
    const branches = validators.sourceOf(error)[error.keyword];
    if (!ALTERNATIVES.includes(error.keyword) || !Array.isArray(branches) || !branches.every(isNode)) {
      // The errors of `then` or `else` say more than that of their `if`.
      if (error.keyword !== 'if') kept.push([error]);
      continue;
    }
    // Ajv stops at the second branch of a oneOf that passes.
    const passing: number[] | undefined = error.params.passingSchemas ?? undefined;
    const failures = branches.slice(0, passing?.[1]).map((branch) => validators.errors(branch, error.data));
    index -= failures.reduce((count, failure) => count + failure.length, 0);
    kept.push(passing ? [error] : likeliest(error, failures, validators));
  }
  return kept.reverse().flat();
}

function likeliest(union: ErrorObject, failures: readonly ErrorObject[][], validators: Validators): ErrorObject[] {
  const placed = (error: ErrorObject): ErrorObject => ({
    ...error,
    instancePath: union.instancePath + error.instancePath,
  });
  const mismatches = failures.map((failure) => failure.find(isMismatch));
  const [closest] = failures.filter((_, index) => !mismatches[index]).sort((a, b) => a.length - b.length);
  if (closest) return withLikelyBranches(closest, validators).map(placed);

  // No branch is even of the right kind, so say which kinds there are. A wrong tag says more than a wrong type.
  const all = mismatches.filter((error) => error !== undefined);
  const tag = all.find(({ instancePath }) => instancePath !== '');
  const relevant = all.filter(({ instancePath }) => instancePath === (tag?.instancePath ?? ''));
  const kinds = relevant.flatMap(({ keyword, params, parentSchema }) => {
    const values: unknown[] | undefined =
      parentSchema?.enum ?? (parentSchema && 'const' in parentSchema ? [parentSchema.const] : undefined);
    return values?.map((value) => JSON.stringify(value)) ?? (keyword === 'type' ? params.type : []);
  });
  const message = `must be ${[...new Set(kinds)].join(' or ')}`;
  return [{ ...(tag ? placed(tag) : union), keyword: 'kinds', message }];
}

/** Whether an error shows that the value was never meant for its branch: the type is wrong, or a tag such as `kind`. */
function isMismatch({ keyword, instancePath }: ErrorObject): boolean {
  if (instancePath === '') return keyword === 'type' || keyword === 'const' || keyword === 'enum';
  return keyword === 'const' && instancePath.lastIndexOf('/') === 0;
}
