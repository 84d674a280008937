/** What a thread needs for a value that comes or goes by message. One that gets only plain data never loads this. */
export { deserialise, loadModules } from "./deserialise.ts";
export { serialise, serialiseThrown } from "./serialise.ts";
export { WriteGuard } from "./write_guard.ts";
