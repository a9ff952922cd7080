export { TableError } from './error.js';
export type { Row } from './grid.js';
export type { TableOptions } from './options.js';
export { openTable, type Table, type TableSource } from './table.js';
