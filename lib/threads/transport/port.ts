/** A thread's end of the link to its parent. */
import { hooks } from "../../core/hooks.ts";
import { realNow } from "../../support/clock.ts";

/** A script's `main` gets this after its input. */
export interface Port {
  post(message: unknown, transfer?: Transferable[]): void;
  listen(onMessage: (message: unknown) => void, onUnreadable: () => void): void;
}

/** `postMessage` copies its value before it returns, which a trace shows. */
export function timedAsCopying(post: Port["post"]): Port["post"] {
  return (message, transfer) => {
    const began = realNow();
    post(message, transfer);
    hooks.spent?.("copying", began);
  };
}
