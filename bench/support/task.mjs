/** The pools' task, in JavaScript since piscina loads it too: `steps` of arithmetic. */
export default function task(steps) {
  let value = 1;
  for (let i = 0; i < steps; i++) value = Math.imul(value, 1103515245) + 12345 | 0;
  return value;
}
