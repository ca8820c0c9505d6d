// Places in a spec, written as the server writes them: `sensors[0].std`.

const steps = (path) => path.match(/[^.[\]]+/g) ?? [];

export const valueAt = (spec, path) => steps(path).reduce((value, step) => value?.[step], spec);

/** `undefined` removes the key. What is missing on the way is made. */
export function setAt(spec, path, value) {
  const keys = steps(path);
  const last = keys.pop();
  const parent = keys.reduce((holder, key) => {
    if (typeof holder[key] !== "object" || holder[key] === null) holder[key] = {};
    return holder[key];
  }, spec);
  if (value === undefined) delete parent[last];
  else parent[last] = value;
}

/** Whether `path` is `outer`, or lies inside it. */
export const isWithin = (path, outer) =>
  steps(outer).every((step, index) => step === steps(path)[index]);
