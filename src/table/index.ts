export { TableError } from './error.js';
export { openTable, type Row, type Table, type TableOptions } from './table.js';
