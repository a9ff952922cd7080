import { nearNames } from '../../model/near-names.js';
import { isNode, propertiesOf, type SchemaNode, SchemaWalker, subschemas } from '../walk.js';

/**
 * Marks the fields that a task's `secrets` option names, such as `db.password` or `hosts.*.key`. Throws if one names no
 * field, so a field that is renamed cannot lose its mark in silence.
 */
export function markSecretPaths(root: SchemaNode, paths: readonly string[]): void {
  for (const path of paths) {
    let nodes = [root];
    for (const key of path.split('.')) {
      const walker = new SchemaWalker(root);
      const parts = walker.parts(nodes);
      const names = [...walker.fields(nodes).keys()];
      nodes = parts.flatMap((part) => (key === '*' ? everyChild(part) : listedChild(part, key)));
      if (nodes.length === 0 && names.length === 0) nodes = parts.flatMap((part) => addedChild(part, key, walker));
      if (nodes.length > 0) continue;
      const [near] = nearNames(key, names);
      const hint = near
        ? ` (did you mean ${near}?)`
        : parts.some((part) => part.items)
          ? ': write * for the items of a list'
          : '';
      throw new Error(`secrets names "${path}", which is not a field of the input${hint}`);
    }
    for (const node of nodes) node.secret = true;
  }
}

function everyChild(node: SchemaNode): SchemaNode[] {
  if (node.additionalProperties === true) node.additionalProperties = {};
  return subschemas(node, ['properties', 'patternProperties', 'additionalProperties', 'prefixItems', 'items']);
}

function listedChild(node: SchemaNode, key: string): SchemaNode[] {
  const properties = propertiesOf(node);
  if (!Object.hasOwn(properties, key)) return [];
  if (properties[key] === true) properties[key] = {};
  return [properties[key]].filter(isNode);
}

/** A record, or a task with no schema, lists no fields and takes any. The field gets a schema only to carry its mark. */
function addedChild(node: SchemaNode, key: string, walker: SchemaWalker): SchemaNode[] {
  const takesAny = node.type === 'object' || walker.parts([node]).every((part) => part.type === undefined);
  if (!takesAny || node.additionalProperties === false) return [];
  const child = structuredClone(isNode(node.additionalProperties) ? node.additionalProperties : {});
  // A pattern leaves the object's list of fields empty, so that forms and other versions still see it as open.
  const pattern = `^${key.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')}$`;
  const patterns = isNode(node.patternProperties) ? node.patternProperties : {};
  node.patternProperties = { [pattern]: child, ...patterns };
  return [patterns[pattern] ?? child].filter(isNode);
}
