// Narrows the list to a kind of error or a cell of the confusion table, and to a search.
const PAGE = 100;
const rows = [...document.querySelectorAll("#errors li")];
const choices = [...document.querySelectorAll("button[data-kind], button[data-place]")];
const search = document.querySelector("#errors input");
const more = document.querySelector("#more");
let chosen = choices.find((choice) => choice.dataset.kind === "");
let limit = PAGE;

function fits(row) {
  const { kind, place } = chosen.dataset;
  const wanted = search.value.trim().toLowerCase();
  return (!kind || row.dataset.kind === kind)
    && (!place || row.dataset.places.split(" ").includes(place))
    && (!wanted || row.textContent.toLowerCase().includes(wanted));
}

function show(count) {
  limit = count;
  let found = 0;
  for (const row of rows) row.hidden = !(fits(row) && ++found <= limit);
  for (const choice of choices) choice.setAttribute("aria-pressed", choice === chosen);
  more.hidden = found <= limit;
  const listed = `${found.toLocaleString("en")} listed`;
  document.querySelector("output").textContent = chosen.title ? `${chosen.title}, ${listed}` : listed;
}

for (const choice of choices) {
  choice.onclick = () => {
    chosen = choice;
    show(PAGE);
    if (choice.dataset.place) document.querySelector("#errors").scrollIntoView();
  };
}
search.oninput = () => show(PAGE);
more.onclick = () => show(limit + 4 * PAGE);
show(PAGE);
