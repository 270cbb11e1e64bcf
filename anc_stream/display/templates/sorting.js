"use strict";
const table = document.getElementById("runs");
const headings = [...table.tHead.rows[0].cells];
const words = new Intl.Collator(undefined, { numeric: true });

const memory = `order of ${location.pathname}`;

function sortBy(column, sign) {
  const heading = headings[column];
  headings.forEach((each) => each.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const rows = [...table.tBodies[0].rows].map((row) => {
    const text = row.cells[column].firstChild.textContent;
    return { row, text, number: parseFloat(text.replace("<", "")) };
  });
  // A run without a figure stays at the end.
  const byNumber = (a, b) => isNaN(a.number) - isNaN(b.number) || sign * (a.number - b.number);
  const byText = (a, b) => sign * words.compare(a.text, b.text);
  rows.sort(heading.classList.contains("text") ? byText : byNumber);
  const body = table.tBodies[0];
  body.replaceChildren();
  rows.forEach(({ row }) => body.append(row));
}

headings.forEach((heading, column) =>
  heading.addEventListener("click", () => {
    const order = [column, heading.ariaSort === "ascending" ? -1 : 1];
    sortBy(...order);
    sessionStorage.setItem(memory, JSON.stringify(order));
  }),
);
// Someone who comes back from a run's page finds the order as they left it.
const [column, sign] = JSON.parse(sessionStorage.getItem(memory) ?? "[]");
if (headings[column]) sortBy(column, sign);
