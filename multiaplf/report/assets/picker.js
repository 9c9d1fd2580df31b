// A search box over the totals, groups and entities. It lists only the first matches, so it stays quick with thousands.

const MOST_MATCHES = 50;
const UNACCENTED = { ø: "o", ł: "l", đ: "d", ı: "i", ß: "ss", æ: "ae", œ: "oe" }; // letters that Unicode doesn't take apart
const fold = (text) => text.toLowerCase().normalize("NFKD").replace(/\p{M}/gu, "").replace(/./g, (letter) => UNACCENTED[letter] ?? letter);

function startPicker(choose, chosenName) {
  const [search, list] = [byId("search"), byId("matches")];
  let matches = [], active = null;

  function option(entity, place) {
    const hint = isSum(entity) ? `sum of ${number(entities.members[entity].length, 0)}` : data.flags[entity];
    const properties = { id: `match-${place}`, role: "option", onclick: () => (pick(entity), search.blur()) };
    return element("li", properties, element("span", {}, entities.names[entity]), element("small", {}, hint));
  }

  function open() {
    const folded = (entities.folded ??= entities.names.map(fold));
    const typedIn = fold(search.value.trim());
    const words = typedIn.split(/\s+/);
    const found = range(folded.length).filter((entity) => words.every((word) => folded[entity].includes(word)));
    matches = found.sort((a, b) => (folded[b] === typedIn) - (folded[a] === typedIn)).slice(0, MOST_MATCHES);
    const rest = found.length - matches.length;
    const remark = !found.length ? "No name matches." : rest && `${number(rest, 0)} more; type to narrow them down.`;
    list.replaceChildren(...matches.map(option), ...(remark ? [element("li", {}, element("small", {}, remark))] : []));
    list.hidden = false;
    search.ariaExpanded = "true";
    active = null; // with nothing typed, Enter keeps the entity
    if (typedIn) highlight(0);
  }

  function highlight(place) {
    if (!matches.length) return;
    active = (place + matches.length) % matches.length;
    matches.forEach((_, i) => (list.children[i].ariaSelected = String(i === active)));
    // Only the list may scroll, never the page.
    const { offsetTop, offsetHeight } = list.children[active];
    list.scrollTop = Math.min(offsetTop, Math.max(list.scrollTop, offsetTop + offsetHeight - list.clientHeight));
    search.setAttribute("aria-activedescendant", `match-${active}`);
  }

  function pick(entity) {
    choose(entity);
    close();
  }

  function start() {
    search.value = "";
    open();
  }

  // The focus stays, with the name selected so that typing starts a new search.
  function close() {
    list.hidden = true;
    search.ariaExpanded = "false";
    search.removeAttribute("aria-activedescendant");
    search.value = chosenName();
    if (document.activeElement === search) search.select();
  }

  search.oninput = open;
  search.onfocus = start;
  search.onclick = () => list.hidden && start();
  search.onblur = close;
  search.onkeydown = (event) => {
    if (list.hidden && !event.key.startsWith("Arrow")) return;
    if (list.hidden) start();
    else if (event.key === "ArrowDown") highlight((active ?? -1) + 1);
    else if (event.key === "ArrowUp") highlight((active ?? 0) - 1);
    else if (event.key === "Enter" && active !== null) pick(matches[active]);
    else if (event.key === "Escape" || event.key === "Enter") close();
    else return;
    event.preventDefault();
  };
  // The box would otherwise lose the focus, and close the list before the click lands.
  list.onmousedown = (event) => event.preventDefault();
}
