import { conformance } from '../conformance.js';
import { queryModel } from '../query-model.js';
import { freshFiles } from './folder.js';

const fresh = freshFiles();
conformance(fresh);
queryModel(fresh);
