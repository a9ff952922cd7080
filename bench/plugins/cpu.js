import { burn } from './_burn.js';

export default { concurrency: 64, whenBusy: 'queue', run: burn };
