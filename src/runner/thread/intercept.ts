/** Makes every call of a method go through `around`, which calls `proceed` to have it done. */
export function intercept<Self extends object>(
  prototype: Self,
  name: string,
  around: (self: Self, proceed: () => unknown) => unknown,
): void {
  const original = Reflect.get(prototype, name) as (...values: unknown[]) => unknown;
  Reflect.set(prototype, name, function (this: Self, ...values: unknown[]) {
    return around(this, () => original.apply(this, values));
  });
}
