// Building and updating the page. Strings only ever become text nodes, so no name can become markup.

const SVG = "http://www.w3.org/2000/svg"; // a name, which is never fetched

export const byId = (id) => document.getElementById(id);
export const narrow = matchMedia("(max-width: 56rem)");

export const h = (tag, ...content) => filled(document.createElement(tag), ...content);
export const svg = (tag, ...content) => filled(document.createElementNS(SVG, tag), ...content);

function filled(element, attributes = {}, ...children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value === false || value == null) continue;
    if (name === "style") Object.assign(element.style, value); // the CSP forbids the attribute itself
    else element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

// Changes only what differs, so that focus, selection and scrolling survive every refresh.
// An element is replaced instead if its data-key differs.
export function show(parent, ...children) {
  patchChildren(parent, present(children).map((child) => (child instanceof Node ? child : new Text(child))));
}

function present(children) {
  return children.flat(Infinity).filter((child) => child !== false && child != null && child !== "");
}

function patchChildren(parent, wanted) {
  const existing = [...parent.childNodes];
  wanted.forEach((child, at) => (existing[at] ? patch(existing[at], child) : parent.append(child)));
  existing.slice(wanted.length).forEach((child) => child.remove());
}

function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (!(old instanceof Element) || old.nodeName !== fresh.nodeName || old.dataset.key !== fresh.dataset.key) {
    old.replaceWith(fresh);
    return;
  }
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else if (name === "style") old.style.cssText = fresh.style.cssText;
    else old.setAttribute(name, value);
  }
  patchChildren(old, [...fresh.childNodes]);
}
