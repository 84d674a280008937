/**
 * Real multithreading for Deno. Importing this module loads no npm package and needs no permission.
 *
 * @module
 */
import "./lib/platform/deno_version.ts";
import { provideExports } from "./lib/core/brand.ts";
import * as skein from "./lib/exports.ts";

export * from "./lib/exports.ts";

provideExports(skein);
