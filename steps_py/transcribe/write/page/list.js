"use strict";

/** The list of recordings, which can be searched and sorted. They come with the most doubtful first. */
class RecordingList {
  /** `onOpen` is given a recording's entry, which has its `number` on the page. */
  constructor(box, entries, surenessName, onOpen) {
    this.box = box;
    this.onOpen = onOpen;
    this.entries = entries.map((entry, number) => {
      const figure = entry.rating !== null ? `rating ${entry.rating.toFixed(1)}`
        : entry.sureness !== null ? `${surenessName} ${entry.sureness.toFixed(2)}` : "";
      const row = element("div", "row",
        element("span", "", entry.name), element("span", "quiet", figure), element("span", "quiet", entry.marks));
      row.id = `row-${number}`;
      row.title = entry.name;
      row.setAttribute("role", "option");
      const own = { ...entry, number, row, names: [entry.name, ...entry.speakers].join("\n").toLowerCase() };
      row.addEventListener("click", () => this.open(own));
      return own;
    });
  }

  /** List those whose name or speaker has `wanted` in it, in the order "doubt", "rating" or "name". */
  arrange(wanted, order) {
    const byName = new Intl.Collator(undefined, { numeric: true });
    const compare = {
      doubt: (a, b) => a.number - b.number,
      rating: (a, b) => (a.rating ?? 11) - (b.rating ?? 11),
      name: (a, b) => byName.compare(a.name, b.name),
    };
    this.listed = this.entries.filter((entry) => entry.names.includes(wanted.toLowerCase())).sort(compare[order]);
    const rows = document.createDocumentFragment();
    for (const entry of this.listed) rows.append(entry.row);
    this.box.replaceChildren(rows);
    this.box.scrollTop = 0;
  }

  /** Open the recording so many rows down, or up if `rows` is negative. */
  step(rows) {
    const place = this.listed.indexOf(this.opened) + rows;
    this.open(this.listed[Math.max(0, Math.min(place, this.listed.length - 1))]);
  }

  open(entry) {
    if (!entry || entry === this.opened) return;
    this.opened?.row.removeAttribute("aria-selected");
    this.opened = entry;
    entry.row.setAttribute("aria-selected", "true");
    this.box.setAttribute("aria-activedescendant", entry.row.id);
    entry.row.scrollIntoView({ block: "nearest" });
    this.onOpen(entry);
  }
}
