// The page's one script. It works nothing out: it only shows what is already in the page.
"use strict";

function button(label, action) {
  const made = document.createElement("button");
  made.type = "button";
  made.append(...label.childNodes);
  made.addEventListener("click", action);
  label.append(made);
}

for (const slider of document.querySelectorAll(".slider")) {
  const input = slider.querySelector("input");
  const stops = [...slider.querySelectorAll(".stop")];
  const show = () => {
    stops.forEach((stop, index) => (stop.hidden = index !== input.valueAsNumber));
    input.setAttribute("aria-valuetext", stops[input.valueAsNumber].dataset.label);
  };
  input.addEventListener("input", show);
  show();
}
document.querySelector("#sliders")?.removeAttribute("hidden");

const dialog = document.querySelector("dialog");
for (const cell of document.querySelectorAll("td:has(> template)")) {
  const detail = cell.querySelector("template");
  button(cell.querySelector("span"), () => {
    dialog.querySelector("div").replaceChildren(detail.content.cloneNode(true));
    dialog.showModal();
  });
}

// The number that a cell starts with, as in "4.7 kΩ", "below 1e-12" or "0.3%", or else NaN.
const PREFIXES = { f: -15, p: -12, n: -9, µ: -6, m: -3, k: 3, M: 6, G: 9, T: 12 };
function amount(cell) {
  const [, digits, unit] = cell.match(/^(?:below\s|above\s)?([-+]?[\d.,]+(?:e[-+]?\d+)?)\s?([^\s,]*)/) ?? [];
  const power = unit === "%" ? -2 : unit?.length > 1 ? (PREFIXES[unit[0]] ?? 0) : 0;
  return Number(digits?.replaceAll(",", "")) * 10 ** power;
}

for (const heading of document.querySelectorAll("table:has(tbody tr + tr + tr) th")) {
  button(heading, () => {
    const table = heading.closest("table");
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    const rows = [...table.tBodies[0].rows].map((row) => {
      const text = row.cells[heading.cellIndex].textContent.trim();
      return { row, text, amount: amount(text) };
    });
    rows.sort(
      (a, b) =>
        isNaN(a.amount) - isNaN(b.amount) ||
        sign * (a.amount - b.amount || a.text.localeCompare(b.text, "en", { numeric: true })),
    );
    table.tBodies[0].append(...rows.map(({ row }) => row));
    table.querySelectorAll("th").forEach((other) => other.removeAttribute("aria-sort"));
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
  });
}
