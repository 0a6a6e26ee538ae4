document.documentElement.classList.add("sortable");
const collator = new Intl.Collator(undefined, { numeric: true });

// A result's cell has all its digits in its title. An empty cell has no key, and goes last in either direction.
function keyOf(cell, isNumber) {
  const text = cell.title || cell.textContent;
  if (text === "") return null;
  return isNumber ? Number(text.replace("inf", "Infinity")) : text;
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const isNumber = heading.dataset.kind === "number";
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const compare = isNumber ? (a, b) => (a > b) - (a < b) : collator.compare;
  const keyed = Array.from(body.rows, (row) => [keyOf(row.cells[heading.cellIndex], isNumber), row]);
  keyed.sort(([a], [b]) => (a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b)));
  // Taking all the rows out at once is far faster than moving each.
  body.replaceChildren();
  for (const [, row] of keyed) body.append(row);
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

for (const heading of document.querySelectorAll("table.trials th")) {
  heading.addEventListener("click", () => sortBy(heading));
  heading.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    sortBy(heading);
  });
}
