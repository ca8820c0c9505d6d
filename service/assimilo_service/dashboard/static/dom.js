// Building elements. Strings only ever become text nodes, so users' names cannot become markup.

/**
 * `el("a.button.primary", {href, onclick}, "text", child, [more])`. The attributes are optional.
 * Attributes and children that are null, undefined or false are left out.
 */
export function el(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag || "div");
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (!isPresent(value)) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else element.setAttribute(name, value === true ? "" : value);
  }
  element.classList.add(...classes);
  return fill(element, rest);
}

/** Replace the children of `element`. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(isPresent));
  return element;
}

const isPresent = (value) => value !== null && value !== undefined && value !== false;

let lastId = 0;
export const uniqueId = () => `element-${++lastId}`;

/** Load a module's own styles: `await stylesheet(import.meta.resolve("./tune.css"))`. */
export function stylesheet(href) {
  return new Promise((done) => {
    document.head.append(el("link", { rel: "stylesheet", href, onload: done, onerror: done }));
  });
}
