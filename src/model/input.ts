export { InputChecker } from '../schema/input-checker.js';
