// The table of one side's nodes. Users' text only ever goes into textContent.

function element(tag, text, attributes = {}) {
  const made = document.createElement(tag);
  made.textContent = text;
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

function cellOf(column, row) {
  const value = column.values[row];
  if (value === null || column.digits === null) return String(value ?? "");
  return value.toFixed(column.digits) + (column.spreads ? ` ± ${column.spreads[row].toFixed(2)}` : "");
}

// So that a search needs neither capitals nor accents.
const folded = (text) => text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

class Roster {
  static PAGE = 100;
  static collator = new Intl.Collator("en", { numeric: true });

  constructor(root, side) {
    Object.assign(this, { root, side, sortedBy: 1, descending: false });
    const [ids, ...others] = side.columns;
    const searched = [ids, ...others.filter((column) => column.values.some((value) => typeof value === "string"))];
    this.words = ids.values.map((_, row) => folded(searched.map((column) => cellOf(column, row)).join("\n")));
    root.querySelector(".more").onclick = () => this.extend();
  }

  matches(row, query) {
    return this.words[row].includes(query);
  }

  // `group` is null for all of them.
  show(fitted, query, group) {
    const [ids, ...others] = this.side.columns;
    this.columns = [ids, ...fitted, ...others];
    this.isText = this.columns.map((column) => column.values.some((value) => typeof value === "string"));
    const wanted = (row) => this.matches(row, query) && (group === null || fitted[0].values[row] === group);
    this.rows = [...ids.values.keys()].filter(wanted);
    const held = ids.values.length < this.side.total ? `. The page holds the ${ids.values.length.toLocaleString("en")} best connected` : "";
    this.root.querySelector(".count").textContent = `${this.rows.length.toLocaleString("en")} of ${counted(this.side.total, ids.title)}${held}.`;
    this.sort();
  }

  sort() {
    const { values } = this.columns[this.sortedBy] ?? this.columns[1];
    const links = this.side.columns[1]?.title === "links" ? this.side.columns[1].values : null;
    const sign = this.descending ? -1 : 1;
    const between = (a, b) => (typeof a === "number" && typeof b === "number" ? a - b : Roster.collator.compare(a, b));
    this.rows.sort((a, b) => {
      if (values[a] === null || values[b] === null) return (values[a] === null) - (values[b] === null);
      return sign * between(values[a], values[b]) || (links ? links[b] - links[a] : 0) || a - b;
    });
    const heads = element("tr", "");
    heads.append(...this.columns.map((column, place) => this.head(column, place)));
    this.root.querySelector("thead").replaceChildren(heads);
    this.root.querySelector("tbody").replaceChildren();
    this.extend();
  }

  head(column, place) {
    const head = element("th", "", { scope: "col", class: this.isText[place] ? "text" : "" });
    if (place === this.sortedBy) head.setAttribute("aria-sort", this.descending ? "descending" : "ascending");
    head.appendChild(element("button", column.title)).onclick = () => {
      this.descending = place === this.sortedBy ? !this.descending : column.digits !== null;
      this.sortedBy = place;
      this.sort();
      this.root.querySelectorAll("th button")[place].focus({ preventScroll: true });
    };
    return head;
  }

  extend() {
    const body = this.root.querySelector("tbody");
    for (const row of this.rows.slice(body.rows.length, body.rows.length + Roster.PAGE)) {
      const cells = this.columns.map((column, place) => element("td", cellOf(column, row), this.isText[place] ? { class: "text" } : {}));
      body.insertRow().append(...cells);
    }
    this.root.querySelector(".more").hidden = body.rows.length >= this.rows.length;
  }
}
