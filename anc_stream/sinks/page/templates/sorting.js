"use strict";
const table = document.getElementById("runs");
const headings = [...table.tHead.rows[0].cells];
const words = new Intl.Collator(undefined, { numeric: true });

function sortBy(column) {
  const heading = headings[column];
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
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

headings.forEach((heading, column) => heading.addEventListener("click", () => sortBy(column)));
