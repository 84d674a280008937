/** `spawn` imports modules anew. It warns where it can see that one has another state there than here. */
import { canInspect, loadedModules, withInspector } from "../../platform/inspector.ts";
import { warnOnce } from "../../support/errors.ts";
import { isUsersModule, packageKeyOf } from "../functions/imports.ts";
import { userModulesBehind } from "../functions/origins.ts";
import { requestKey } from "../functions/references.ts";
import { registry } from "../functions/registry.ts";
import { textOf } from "../functions/source.ts";
import type { Message } from "../values/serialise.ts";
import { type Expectation, expectationOf, isMet } from "./expectation.ts";
import { DEEP, VARIABLES_IN_USE } from "./fingerprint.ts";
import { probeOfImport } from "./program.ts";
import { setUps } from "./set_ups.ts";

/** Each import is looked at once, by the first task that uses it. */
const seen = new Set<unknown>();

/** For the imports of a message whose state the program may have set. */
export function expectationsOf({ imports, functions }: Message, passed: unknown[]): Expectation[] {
  const unseen = [...imports].filter(([value]) => !seen.has(value));
  if (unseen.length === 0 || !canInspect()) return [];
  return withInspector(() =>
    unseen.flatMap(([value, reference]) => {
      seen.add(value);
      const key = packageKeyOf(reference.request);
      if (key.startsWith("node:")) return [];
      const modules = isUsersModule(key) ? userModulesBehind(key) : new Set<string>();
      const work = [
        ...functions.values().map(({ source }) => source.text),
        ...modules.values().map((url) => loadedModules().get(url)?.source ?? ""),
      ];
      const texts = setUps.map(({ run }) => textOf(run).text);
      const probe = probeOfImport(value, reference, { work, setUps: texts, passed, modules });
      if (probe?.reach !== DEEP || probe.example === "...") return [];
      return expectationOf(modules.size > 0 ? { ...probe, reach: VARIABLES_IN_USE } : probe, value);
    })
  );
}

/** On the thread, before it loads a task's modules. What earlier tasks have loaded, they may have changed. */
export function expectationsToCheck(all: Expectation[]): Expectation[] {
  return all.filter(({ reference }) =>
    reference.root === "module" && !registry.namespaces.has(requestKey(reference.request))
  );
}

export function warnOfUnmet(expectations: Expectation[]): void {
  for (const { subject, example } of expectations.filter((each) => !isMet(each))) {
    warnOnce(
      subject,
      `Skein imported ${subject} anew for a spawned function, and its state is not the same as on the calling thread.\n` +
        `Set it up on each thread: onEveryThread(() => ${example}).`,
    );
  }
}
