/** What the copies of Skein on a thread know of values that go by name. */
import { threadGlobal } from "../../core/thread.ts";

export interface ModuleRequest {
  /** The URL of the module that the specifier is resolved against. */
  readonly referrer: string;
  readonly specifier: string;
  readonly type?: string;
}

/** A root, and the properties that lead from it to the value. */
export type Reference =
  | { readonly root: "global" | "skein"; readonly path: string[] }
  | { readonly root: "module"; readonly request: ModuleRequest; readonly path: string[] }
  /** `import` and `import.meta`, as the module at `url` sees them. */
  | { readonly root: "import" | "import.meta"; readonly url: string; readonly path: string[] };

interface Registry {
  /** The URL of the program's main module, which no other thread may import. */
  mainModule: string | undefined;
  /** What is known to be an import or an export. A value that came by reference can go on that way. */
  readonly references: WeakMap<object, Reference>;
  readonly namespaces: Map<string, object>;
  /** For classes that were sent by value: the same id on every thread. */
  readonly classIds: WeakMap<object, string>;
  readonly classesById: Map<string, WeakRef<object>>;
}

export const registry: Registry = threadGlobal("references", () => ({
  mainModule: Deno.mainModule,
  references: new WeakMap(),
  namespaces: new Map(),
  classIds: new WeakMap(),
  classesById: new Map(),
}));
