import type { Task } from '../../client/records.js';
import type { SchemaNode } from '../../schema/walk.js';
import { docComment, propertyName, TypeWriter } from './type-writer.js';

export const HEADER = '// Written by `taskwarden types`.';
const MEMBER_INDENT = '      ';

/** The text of a declaration file that adds the tasks to the client's `TaskTypes`. */
export function declarationOf(
  tasks: readonly Pick<Task, 'name' | 'description' | 'inputSchema' | 'outputSchema'>[],
): string {
  const aliases: string[] = [];
  const declare = (write: (name: string) => string): string => {
    const place = aliases.push('') - 1;
    const name = `Part${place + 1}`;
    aliases[place] = `type ${name} = ${write(name)};\n\n`;
    return name;
  };
  const member = (direction: 'input' | 'result', schema: SchemaNode | undefined): string =>
    schema
      ? `${MEMBER_INDENT}${direction}: ${new TypeWriter(schema, direction, declare).write(schema, MEMBER_INDENT)};\n`
      : '';
  const entries = tasks
    .toSorted((a, b) => (a.name < b.name ? -1 : 1))
    .map(({ name, description, inputSchema, outputSchema }) => {
      const members = member('input', inputSchema) + member('result', outputSchema);
      return `${docComment([description], '    ')}    ${propertyName(name)}: {\n${members}    };\n`;
    });
  return `${HEADER} Run it again when a task's schema changes.
import 'taskwarden/client';

${aliases.join('')}declare module 'taskwarden/client' {
  interface TaskTypes {
${entries.join('')}  }
}
`;
}
