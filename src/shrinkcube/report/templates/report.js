// Show all the values of the number in focus. Without scripts, each table's checkbox shows the same values.
const detail = document.getElementById("detail");
const [heading, remark] = detail.querySelectorAll("p");

function element(tag, ...contents) {
  const made = document.createElement(tag);
  made.append(...contents);
  return made;
}

function show(number) {
  detail.className = number.classList[1];
  heading.querySelector("strong").textContent = number.dataset.cell;
  const versions = ["correct", "printed", "replayed", "rerun"].filter((version) => version in number.dataset);
  detail.querySelector("dl").replaceChildren(
    ...versions.map((version) => element("div", element("dt", version), element("dd", number.dataset[version]))),
  );
  remark.textContent = number.title;
  detail.hidden = false;
}

// The number in the next row that has any, nearest to straight above or below.
function neighbour(number, step) {
  const rows = [...number.closest("table").rows].filter((row) => row.querySelector(".n"));
  const row = rows[rows.indexOf(number.closest("tr")) + step];
  const distance = (other) => Math.abs(other.getBoundingClientRect().right - number.getBoundingClientRect().right);
  return row && [...row.querySelectorAll(".n")].sort((a, b) => distance(a) - distance(b))[0];
}

// Tab stops once in a table; the arrow keys move within it.
for (const table of document.querySelectorAll(".audited table")) {
  const numbers = [...table.querySelectorAll(".n")];
  numbers.forEach((number, index) => (number.tabIndex = index ? -1 : 0));
  for (const type of ["focusin", "click"]) {
    table.addEventListener(type, (event) => {
      const number = event.target.closest(".n");
      if (number) show(number);
    });
  }
  table.addEventListener("keydown", (event) => {
    const across = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const down = { ArrowUp: -1, ArrowDown: 1 }[event.key];
    const next = across ? numbers[numbers.indexOf(event.target) + across] : down && neighbour(event.target, down);
    if (next) {
      event.preventDefault();
      next.focus();
    }
  });
}

// Keep each table's head just below the menu. A head sticks to the nearest box that scrolls: that is the window if
// the table fits. A wider table scrolls sideways in its own box, so its head is offset by where that box stands.
function pinHeads() {
  const menu = document.querySelector("nav").offsetHeight - 2; // overlap, so that no row shows between them
  for (const box of document.querySelectorAll(".scroll")) {
    const { top, bottom, width } = box.getBoundingClientRect();
    if (bottom < 0 || top > innerHeight) continue;
    const fits = box.classList.toggle("fits", box.firstElementChild.offsetWidth <= width);
    box.querySelector("thead").style.top = `${fits ? menu : menu - top}px`;
  }
}
for (const type of ["scroll", "resize", "change", "toggle"]) addEventListener(type, pinHeads, true);

document.addEventListener("click", (event) => {
  if (event.target.closest("#detail button") || !event.target.closest(".n, #detail")) detail.hidden = true;
});
document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") detail.hidden = true;
});
