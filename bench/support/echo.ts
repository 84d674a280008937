/** An echo through a plain Worker: what a call to a thread costs without Skein. */
const SOURCE = "self.onmessage = ({ data }) => self.postMessage(data);";

export type Call = (value: unknown) => Promise<unknown>;

/** A Worker answers in order, so a call needs no id, and the baseline pays for none. */
export function plainEcho(): Call {
  const worker = new Worker(`data:text/javascript,${SOURCE}`, { type: "module" });
  const waiting = new Map<number, (value: unknown) => void>();
  let sent = 0;
  let answered = 0;
  worker.onmessage = ({ data }) => {
    waiting.get(answered)!(data);
    waiting.delete(answered++);
  };
  return (value) =>
    new Promise((resolve) => {
      waiting.set(sent++, resolve);
      worker.postMessage(value);
    });
}

/** Makes `count` calls, `inFlight` at a time. */
export async function callMany(
  call: Call,
  value: unknown,
  count: number,
  inFlight: number,
): Promise<void> {
  for (let done = 0; done < count; done += inFlight) {
    if (inFlight === 1) await call(value);
    else {
      const calls = new Array<Promise<unknown>>(inFlight);
      for (let i = 0; i < inFlight; i++) calls[i] = call(value);
      await Promise.all(calls);
    }
  }
}
