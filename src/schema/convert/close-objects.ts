import { ADDITIONS, ALTERNATIVES, isNode, type SchemaNode, SchemaWalker, subschemas, TESTS } from '../walk.js';

const ABOUT_OTHERS = ['additionalProperties', 'unevaluatedProperties', 'patternProperties', 'propertyNames'];

/**
 * Forbids unlisted fields in objects that list some and say nothing of others. A schema that is only a part of an
 * object's description stays open, since it would refuse the fields of the other parts; the whole is closed instead.
 * @returns The nodes that it closed.
 */
export function closeObjects(root: SchemaNode): SchemaNode[] {
  const walker = new SchemaWalker(root);
  const all = walker.all();
  const partial = new Set(
    walker.within(
      all.flatMap((node) => [
        ...subschemas(node, [...ADDITIONS, ...TESTS, 'contains']),
        ...(isComposite(node) ? [...subschemas(node, ALTERNATIVES), ...walker.target(node)] : []),
      ]),
    ),
  );
  const closings = all.flatMap((node): [SchemaNode, string][] => {
    if (partial.has(node) || !isComposite(node)) return [];
    const parts = walker.parts([node]);
    if (!parts.some((part) => part.properties)) return [];
    if (parts.some((part) => ABOUT_OTHERS.some((keyword) => keyword in part))) return [];
    const listsAll = parts.every((part) => part === node || !part.properties);
    return [[node, listsAll ? 'additionalProperties' : 'unevaluatedProperties']];
  });
  for (const [node, keyword] of closings) node[keyword] = false;
  return closings.map(([node]) => node);
}

/** Whether it says something of an object itself, and does not merely choose among or refer to whole descriptions. */
function isComposite(node: SchemaNode): boolean {
  return isNode(node.properties) || subschemas(node, ADDITIONS).length > 0;
}
