// Building elements. A string only ever becomes a text node, so no name can become markup.

const SVG = "http://www.w3.org/2000/svg";

/** An element: `h("p.hint", {id: "a", onclick}, "text", child)`. The attributes are optional. */
export function h(selector, ...rest) {
  return build((tag) => document.createElement(tag), selector, rest);
}

/** As `h`, for SVG. */
export function svg(selector, ...rest) {
  return build((tag) => document.createElementNS(SVG, tag), selector, rest);
}

function build(create, selector, rest) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag);
  if (classes.length) element.classList.add(...classes);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    // The content security policy forbids a style attribute, but not this.
    else if (name.startsWith("--")) element.style.setProperty(name, value);
    else if (isShown(value)) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children(rest));
  return element;
}

const isShown = (value) => value !== false && value !== null && value !== undefined;
const children = (nested) => [nested].flat(Infinity).filter(isShown);
const drawnFrom = new WeakMap();

/** Fill `element` from `make(data)`, unless `data` is as it was: that keeps focus and selection. */
export function render(element, data, make) {
  const key = JSON.stringify(data ?? null);
  if (drawnFrom.get(element) === key) return;
  drawnFrom.set(element, key);
  const focused = element.contains(document.activeElement) && document.activeElement.dataset.key;
  element.replaceChildren(...children(make(data)));
  if (focused) element.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus();
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Give a select these [value, label] pairs, and keep its choice if that is still among them. */
export function setOptions(select, options) {
  const chosen = select.selectedOptions[0]?.value;
  render(select, options, () => options.map(([value, label]) => h("option", { value }, label)));
  if (select.value !== chosen && options.some(([value]) => value === chosen)) select.value = chosen;
}
