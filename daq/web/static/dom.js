// Builds and updates elements. Text only ever enters the page as text nodes.

export const byId = (id) => document.getElementById(id);

export function element(tag, className = "", ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export function tag(name, attributes = {}, ...children) {
  const node = element(name, "", ...children);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  return node;
}

/** A page's own element, which is hidden until the page is opened. */
export function section(name, ...children) {
  const node = tag("section", { id: `${name}-view`, hidden: "" }, ...children);
  document.querySelector("main").append(node);
  return node;
}

// Lines for `setNote`: one for a page with nothing to show, and one for a problem.
export const note = (attributes) => tag("p", { class: "note", hidden: "", ...attributes });
export const trouble = (attributes) => tag("p", { class: "trouble", role: "alert", hidden: "", ...attributes });

export function shape(tag, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// The setters touch only what differs, which keeps a page of 1,000 points cheap.

export function setText(node, text) {
  const wanted = String(text ?? "");
  if (node.textContent !== wanted) node.textContent = wanted;
}

export function setClass(node, ...names) {
  const wanted = names.filter(Boolean).join(" ");
  if (node.className !== wanted) node.className = wanted;
}

export function setShown(node, shown) {
  if (node.hidden !== !shown) node.hidden = !shown;
}

/** Shows the element with this text, or hides it if there is none. */
export function setNote(node, text) {
  setText(node, text);
  setShown(node, text);
}

/** Keeps a parent's children in step with a list. `create` returns `{node, update(item)}`. */
export class Rows {
  #rows = new Map();

  constructor(parent, keyOf, create) {
    Object.assign(this, { parent, keyOf, create });
  }

  show(items) {
    const before = this.#rows;
    this.#rows = new Map();
    for (const item of items) {
      const key = this.keyOf(item);
      const row = before.get(key) ?? this.create(item);
      before.delete(key);
      this.#rows.set(key, row);
      row.update(item);
    }
    for (const gone of before.values()) gone.node.remove();
    let place = this.parent.firstChild;
    for (const { node } of this.#rows.values()) {
      if (node === place) place = place.nextSibling;
      else this.parent.insertBefore(node, place);
    }
  }

  get all() {
    return [...this.#rows.values()];
  }
}

export function listItem(className, ...children) {
  const node = element("div", className, ...children);
  node.setAttribute("role", "listitem");
  return node;
}

// A browser may refuse storage; then nothing is remembered.

export function remembered(key) {
  try {
    return localStorage.getItem(`daq.${key}`) ?? "";
  } catch {
    return "";
  }
}

export function remember(key, text) {
  try {
    localStorage.setItem(`daq.${key}`, text);
  } catch {}
}
