import { ServiceError } from '../model/errors.js';

/** What either port tells a caller until the node has loaded its plugins and opened its store. */
export function stillStarting(): ServiceError {
  return new ServiceError('unavailable', 'STARTING', 'the node is starting, and may be upgrading its store: try again');
}
