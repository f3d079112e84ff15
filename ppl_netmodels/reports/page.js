// One state for each network: the fit, the time or layer, the search, and the group that is picked out.

async function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

async function explore(article) {
  const { sides, fits, map } = await unpacked(article.dataset.explored);
  const one = (selector) => article.querySelector(selector), all = (selector) => [...article.querySelectorAll(selector)];
  const slider = one("input[type=range]"), isSeries = fits[0].pies.length > 1, MOST_KEYS = 30;
  const state = { fit: Number(one(".switch :checked")?.value ?? 0), slice: isSeries ? map.slices.length - 1 : 0, query: "", picked: null };
  const change = (changes) => update(Object.assign(state, changes));
  const pick = (group) => change({ picked: group === state.picked ? null : group });
  const firstOf = (side) => side * fits[state.fit].colours[0].length;

  article.classList.add("scripted");
  const rosters = all(".roster").map((root, side) => new Roster(root, sides[side]));
  const nodes = sides.flatMap(({ columns: [ids, links], drawn }, side) =>
    drawn.map((row) => ({ side, row, name: String(ids.values[row]), links: links?.title === "links" ? links.values[row] : 0 })),
  );
  const nodeMap = new NodeMap(one(".map"), map, nodes, pick);
  const groupMap = one(".overview") && new GroupMap(one(".overview"), pick);

  function called(group, briefly = false) {
    const side = Number(group >= firstOf(1));
    return `${briefly || sides.length === 1 ? "" : ["row ", "column "][side]}${group - firstOf(side)}`;
  }

  function drawLegend() {
    const keys = fits[state.fit].colours.flatMap((colours, side) =>
      colours.slice(0, MOST_KEYS).map((colour, group) => {
        const key = element("button", called(firstOf(side) + group), { class: "group", "data-side": side, "data-group": group });
        key.prepend(element("i", "", { style: `background:${colour}` }));
        return key;
      }),
    );
    one(".legend").replaceChildren(...keys);
  }

  function update({ picked }) {
    const fit = fits[state.fit], slice = map.slices[state.slice], query = folded(state.query.trim());
    rosters.forEach((roster, side) => {
      const group = picked === null ? -1 : picked - firstOf(side);
      roster.show(fit.columns[side], query, group >= 0 && group < fit.colours[side].length ? group : null);
    });
    const view = { colours: fit.colours.flat(), called, picked };
    const found = query && nodes.map(({ side, row }) => rosters[side].matches(row, query));
    const lit = nodeMap.show({ ...view, pies: fit.pies[isSeries ? state.slice : 0], slice, found });
    groupMap?.show(fit.overview, view);
    for (const key of all("button.group")) key.setAttribute("aria-pressed", groupOf(key) === picked);
    for (const box of all("input[type=search]")) if (box.value !== state.query) box.value = state.query;
    if (slider) one("output").textContent = slice.name;
    const chosen = [picked === null ? "" : ` in group ${called(picked)}`, query ? ` matching “${state.query.trim()}”` : ""].join("");
    const sample = [map.remark, slice.remark].filter(Boolean).join(", and of those ");
    one(".status").textContent = `${counted(lit, "node")}${chosen}.${sample && ` This is ${sample}; the table below searches further.`}`;
  }

  const groupOf = (key) => firstOf(Number(key.dataset.side)) + Number(key.dataset.group);
  article.addEventListener("click", ({ target }) => {
    const key = target.closest("button.group");
    if (key) pick(groupOf(key));
    if (key?.closest("table") && state.picked !== null) one(".explorer").previousElementSibling.scrollIntoView();
    if (target.matches(".clear")) change({ query: "", picked: null });
  });
  article.addEventListener("input", ({ target }) => {
    if (target.type === "search") change({ query: target.value });
    if (target.type === "range") change({ slice: Number(target.value) });
    if (target.type !== "radio") return;
    const [before, after] = [state.fit, Number(target.value)].map((fit) => String(fits[fit].colours.map((own) => own.length)));
    state.fit = Number(target.value);
    drawLegend();
    change(before === after ? {} : { picked: null });
  });
  if (slider) Object.assign(slider, { max: map.slices.length - 1, value: state.slice });
  drawLegend();
  update(state);
  await Promise.all([nodeMap.shown, groupMap?.shown]);
  article.classList.add("drawn");
}

Bokeh.set_log_level("warn");
for (const article of document.querySelectorAll("article")) {
  explore(article).catch((error) => {
    // The still page is whole by itself.
    article.classList.remove("scripted");
    throw error;
  });
}
