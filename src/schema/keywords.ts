// What a schema library does that JSON Schema has no word for. The loader writes these keywords beside the standard
// ones, so that a node can read an input as the library will, from plain JSON and without the plugin's code.

/** A list of `Step`s. They replace the node's `minLength`, `maxLength`, `pattern` and `format`. */
export const STEPS = 'x-steps';
/** The value is first converted to the node's `type`, as JavaScript's `Number`, `String` or `Boolean` would. */
export const COERCE = 'x-coerce';
/** The plugin's code may turn any value into a right one, so admission refuses only unknown fields. */
export const LENIENT = 'x-lenient';
/** The plugin's code may still refuse a value that fits. */
export const REFINED = 'x-refined';
/** The library drops this object's unknown fields, so they do not keep it from being chosen in a union. */
export const STRIPS = 'x-strips';
