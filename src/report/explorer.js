// Finds a key's neighbours by scanning the signatures or vectors in the page. `explorer.rs` describes their layout.

const NEIGHBOURS = 10;
const SUGGESTIONS = 8;

const element = (id) => document.getElementById(id);
const { bits, dimensions, keys, epochs } = JSON.parse(element("index").textContent);
const width = 2 * Math.ceil(bits / 64);
const places = new Map(keys.map((key, place) => [key, place]));
const folded = keys.map((key) => key.toLowerCase());
const [search, slider] = [element("search"), element("epoch")];
const decoded = [];

// An epoch's columns, decoded when they are first needed.
function epoch(stop) {
  if (!decoded[stop]) {
    const text = atob(document.querySelectorAll("script.epoch")[stop].textContent);
    const bytes = new Uint8Array(text.length);
    for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
    const rows = bytes.length / (12 + 4 * width + dimensions);
    decoded[stop] = {
      counts: new Float64Array(bytes.buffer, 0, rows),
      signatures: new Int32Array(bytes.buffer, 8 * rows, width * rows),
      places: new Uint32Array(bytes.buffer, (8 + 4 * width) * rows, rows),
      vectors: new Int8Array(bytes.buffer, (12 + 4 * width) * rows, dimensions * rows),
    };
  }
  return decoded[stop];
}

function ones(word) {
  word -= (word >>> 1) & 0x55555555;
  word = (word & 0x33333333) + ((word >>> 2) & 0x33333333);
  return Math.imul((word + (word >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}

// The `count` rows of least cost, ties in the order of their keys. A row of infinite cost is left out.
function best(columns, count, costOf) {
  const found = [];
  for (let row = 0, limit = Infinity; row < columns.places.length; row++) {
    const cost = costOf(row);
    if (cost >= limit) continue;
    found.splice(found.findLastIndex((other) => other.cost <= cost) + 1, 0, { row, cost });
    if (found.length > count) found.pop();
    if (found.length === count) limit = found[count - 1].cost;
  }
  return found.map(({ row, cost }) => ({ key: keys[columns.places[row]], count: columns.counts[row], row }));
}

function hammingOf({ signatures }, a, b) {
  let distance = 0;
  for (let at = 0; at < width; at++) distance += ones(signatures[a * width + at] ^ signatures[b * width + at]);
  return distance;
}

function dot({ vectors }, a, b) {
  let sum = 0;
  for (let at = 0; at < dimensions; at++) sum += vectors[a * dimensions + at] * vectors[b * dimensions + at];
  return sum;
}

function cosineOf(columns, a, b) {
  if (!dimensions) return Math.cos((Math.PI * hammingOf(columns, a, b)) / bits);
  columns.squares ??= columns.counts.map((_, row) => dot(columns, row, row));
  return dot(columns, a, b) / Math.sqrt(columns.squares[a] * columns.squares[b]);
}

// A key's count and neighbours, or null if the epoch lacks it.
function lookUp(columns, key) {
  const own = columns.places.indexOf(places.get(key));
  if (own < 0) return null;
  const distance = (row) => (dimensions ? -cosineOf(columns, own, row) : hammingOf(columns, own, row));
  const neighbours = best(columns, NEIGHBOURS, (row) => (row === own ? Infinity : distance(row))).map((near) => ({
    ...near,
    hamming: hammingOf(columns, own, near.row),
    cosine: cosineOf(columns, own, near.row),
  }));
  return { count: columns.counts[own], neighbours };
}

// The most frequent keys that hold the text, those that start with it first.
function suggest(columns, text) {
  const wanted = text.toLowerCase();
  const cost = (row) => {
    const place = columns.places[row];
    const at = keys[place] === text ? -1 : folded[place].indexOf(wanted);
    return at < 0 ? Infinity : Math.sign(at) + 1 / (2 + columns.counts[row]);
  };
  return best(columns, SUGGESTIONS, cost);
}

// Control characters are shown, not obeyed.
const visible = (text) =>
  text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);
const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });

function make(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function button(key) {
  const made = make("button", "", visible(key));
  made.dataset.key = JSON.stringify(key);
  return made;
}

function neighbourRow({ key, count, hamming, cosine }, isNew) {
  const bar = make("div", "bar");
  bar.style.width = `${100 * Math.max(cosine, 0)}%`;
  const [text, figure] = ["", "number"].map((className) => (content) => make("td", className, content));
  const cells = [text(button(key)), figure(hamming), figure(cosine.toFixed(3)), text(bar), figure(number(count))];
  return make("tr", "", ...cells, text(isNew ? "new" : ""));
}

// The key is kept apart from the box, which cannot hold a line break.
let chosen = "";

function show() {
  const stop = slider.valueAsNumber;
  const [columns, label] = [epoch(stop), visible(epochs[stop])];
  const key = [chosen, chosen.trim().normalize(), chosen.trim().toLowerCase()].find((form) => places.has(form));
  const found = lookUp(columns, key);
  const earlier = found && stop > 0 ? lookUp(epoch(stop - 1), key) : null;
  const isNew = (near) => earlier && !earlier.neighbours.some((other) => other.key === near.key);
  const suggestions = suggest(columns, key ?? chosen.trim()).map((near) => button(near.key));

  element("label").value = label;
  slider.setAttribute("aria-valuetext", label);
  element("suggestions").replaceChildren(...(suggestions.length ? ["Try: ", ...suggestions] : []));
  element("since").textContent = earlier ? `since ${visible(epochs[stop - 1])}` : "";
  element("neighbours").hidden = !found;
  element("neighbours").tBodies[0].replaceChildren(...(found?.neighbours ?? []).map((n) => neighbourRow(n, isNew(n))));
  element("status").textContent = found
    ? `“${visible(key)}” has a count of ${number(found.count)} in epoch ${label}. Its nearest keys, by their ${dimensions ? "vectors" : "bits"}:`
    : chosen
      ? `“${visible(chosen)}” is not among the ${number(columns.places.length)} keys of epoch ${label}.`
      : `Type one of the ${number(columns.places.length)} keys of epoch ${label}.`;
}

function choose(key) {
  chosen = search.value = key;
  show();
}

search.addEventListener("input", () => {
  chosen = search.value;
  show();
});
slider.addEventListener("input", show);
document.addEventListener("click", ({ target }) => {
  if (target.dataset.key === undefined) return;
  choose(JSON.parse(target.dataset.key));
  element("explorer").scrollIntoView({ block: "nearest" });
});
slider.value = slider.max = epochs.length - 1;
slider.disabled = epochs.length < 2;
choose(JSON.parse(document.querySelector("[data-key]")?.dataset.key ?? '""'));
