// Numbers as Python writes them, and text into the page. Nothing here or elsewhere parses text as HTML.

const byId = (id) => document.getElementById(id);

/** Python's f"{value:.{digits}f}", which rounds an exact half to the even digit. */
function fixed(value, digits) {
  const exact = value.toFixed(digits + 40);
  const cut = exact.slice(0, -40).replace(/\.$/, "");
  return /^50*$/.test(exact.slice(-40)) && Number(cut.at(-1)) % 2 === 0 ? cut : value.toFixed(digits);
}

/** In whole milliseconds, unless slots are shorter. */
const seconds = (timeS) => timeS.toFixed(6).replace(/0{1,3}$/, "");
const general = (value) => String(Number(value.toPrecision(6)));
const listed = (names) => [...names].sort().join(", ");
const shortened = (text) => (text.length > 16 ? `${text.slice(0, 15)}…` : text);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const shownIn = new WeakMap();

/** Fills `parent` with one child for each item. While the items stay equal, so do the children and any selection. */
function fill(parent, items, toChild) {
  const key = JSON.stringify(items);
  if (shownIn.get(parent) !== key) parent.replaceChildren(...items.map(toChild));
  shownIn.set(parent, key);
}

const showSentences = (parent, sentences) => fill(parent, sentences, (each) => element("p", {}, each));

function showText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

function tinted(target, colour) {
  target.style.setProperty("--key", `var(--${colour})`);
  return target;
}

/** Each key is its text, and optionally a colour and a symbol. */
function showLegend(id, keys) {
  fill(byId(id), keys, ([text, colour, symbol = "■"]) => {
    if (!colour) return element("span", {}, text);
    const key = tinted(element("span", { className: "key" }, text), colour);
    key.dataset.symbol = symbol;
    return key;
  });
}

/** Puts the reason why a pane has nothing to show in place of its content. Returns whether there is one. */
function showMissing(paneId, reason) {
  byId(paneId).classList.toggle("is-missing", Boolean(reason));
  const parts = (reason || "").split(/(--trace-level \w+|--[a-z-]+)/);
  fill(byId(paneId).querySelector(".missing"), parts, (part, index) => (index % 2 ? element("code", {}, part) : part));
  return Boolean(reason);
}
