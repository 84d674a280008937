/**
 * Runs concurrent code in every interleaving, to find the races that stress tests miss.
 *
 * @module
 */
export { ExploreError } from "./error.ts";
export { explore } from "./explore.ts";
export type { Exploration, ExploreOptions } from "./options.ts";
