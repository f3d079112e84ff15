// The two plots. A group is one number here, and the columns' follow on from the rows'.

const FAINT = 0.12;
const fields = (...names) => Object.fromEntries(names.map((name) => [name, { field: name }]));
const byColumn = (rows, names) => Object.fromEntries(names.map((name) => [name, rows.map((row) => row[name])]));

function readableOn(colour) {
  const [red, green, blue] = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  return 0.299 * red + 0.587 * green + 0.114 * blue > 128 ? "black" : "white";
}

class Plot {
  constructor(root, name, onPick) {
    const tools = ["pan", new Bokeh.WheelZoomTool({ modifiers: { ctrl: true } }), "zoom_in", "zoom_out", "reset"];
    const figure = Bokeh.Plotting.figure({
      name, tools, sizing_mode: "stretch_width", height: 600, match_aspect: true, toolbar_location: "above",
      x_axis_type: null, y_axis_type: null,
    });
    figure.toolbar.logo = null;
    Object.assign(this, { figure, name, sources: {} });
    this.layer("links", "segment", ["x0", "y0", "x1", "y1", "line_color", "line_alpha", "line_width", "line_dash"]);
    this.layer("squares", "rect", ["x", "y", "width", "height", "line_alpha"], { line_color: "#333", fill_color: null });
    this.layer("wedges", "wedge", ["x", "y", "radius", "start_angle", "end_angle", "fill_color", "fill_alpha"], { line_color: null });
    const nodes = this.layer("nodes", "circle", ["x", "y", "radius", "line_alpha"], { fill_alpha: 0, line_color: "black", line_width: 2 }, ["name", "about", "group"]);
    nodes.nonselection_glyph = nodes.selection_glyph = null;
    const words = ["x", "y", "text", "text_color", "text_alpha"];
    const backed = { text_align: "center", text_font_size: "11px", background_fill_color: "white", padding: 1 };
    this.layer("numbers", "text", words, { text_align: "center", text_baseline: "middle", text_font_size: "11px" });
    this.layer("names", "text", words, { ...backed, text_baseline: "top", background_fill_alpha: 0.75 });
    this.layer("tags", "text", words, { ...backed, text_baseline: "middle", text_font_style: "bold", border_line_color: "#333", padding: [4, 2], border_radius: 6 });
    figure.add_tools(
      new Bokeh.HoverTool({ renderers: [nodes], tooltips: [["name", "@name"], ["group", "@about"]], visible: false }),
      new Bokeh.TapTool({ renderers: [nodes], visible: false }),
    );
    const { source } = this.sources.nodes;
    source.selected.properties.indices.change.connect(() => {
      const [node] = source.selected.indices;
      if (node === undefined) return;
      source.selected.indices = [];
      onPick(source.data.group[node]);
    });
    this.shown = Bokeh.Plotting.show(figure, root);
  }

  layer(name, glyph, columns, style = {}, more = []) {
    const names = [...columns, ...more];
    const source = new Bokeh.ColumnDataSource({ name: `${this.name} ${name}`, data: byColumn([], names) });
    this.sources[name] = { source, names };
    return this.figure[glyph]({ ...fields(...columns), ...style, source });
  }

  fill(layers) {
    for (const [name, rows] of Object.entries(layers)) this.sources[name].source.data = byColumn(rows, this.sources[name].names);
  }
}

const segment = ({ x, y }, from, to) => ({ x0: x[from], y0: y[from], x1: x[to], y1: y[to], line_color: "#333333", line_dash: "solid" });

class NodeMap extends Plot {
  static NUMBERED = 150;
  static TAGS = 20;
  static NAMES = 40;

  // `nodes` have a name and a side, and the best connected come first in `ranking`.
  constructor(root, map, nodes, onPick) {
    super(root, "map", onPick);
    Object.assign(this, { map, nodes, wanted: [] });
    this.ranking = [...nodes.keys()].sort((a, b) => nodes[b].links - nodes[a].links);
    this.figure.x_range.properties.start.change.connect(() => {
      clearTimeout(this.waiting);
      this.waiting = setTimeout(() => this.nameSome(), 100);
    });
  }

  show({ pies, colours, called, slice, picked, found }) {
    const { map, nodes } = this;
    const { x, y, radius } = map;
    const lit = nodes.map((_, node) => (picked === null || pies[node][0] === picked) && (!found || found[node]));
    const alpha = (node) => (lit[node] ? 1 : FAINT);
    const [sources, targets] = slice.ends;
    const ink = Math.min(Math.max(7 / Math.sqrt(sources.length || 1), 0.05), 0.5);
    const links = sources.map((from, link) => ({
      ...segment(map, from, targets[link]), line_width: 1, line_alpha: lit[from] || lit[targets[link]] ? ink : ink * FAINT,
    }));
    for (const link of slice.negative) Object.assign(links[link], { line_color: "#B2182B", line_dash: "dashed" });
    const wedges = [], circles = [], squares = [], numbers = [];
    nodes.forEach(({ name, side }, node) => {
      const at = { x: x[node], y: y[node], radius }, pie = pies[node], parts = [];
      for (let place = 0, angle = Math.PI / 2; place < pie.length; place += 2) {
        const turn = (2 * Math.PI * Math.min(pie[place + 1], 99.99)) / 100;
        wedges.push({ ...at, start_angle: angle - turn, end_angle: angle, fill_color: colours[pie[place]], fill_alpha: alpha(node) });
        parts.push(`${called(pie[place])} (${pie[place + 1]}%)`);
        angle -= turn;
      }
      circles.push({ ...at, name, group: pie[0], about: parts.join(", "), line_alpha: found && lit[node] ? 1 : 0 });
      if (side) squares.push({ ...at, width: 2 * radius, height: 2 * radius, line_alpha: alpha(node) });
      if (nodes.length <= NodeMap.NUMBERED && lit[node]) {
        numbers.push({ ...at, text: called(pie[0], true), text_color: readableOn(colours[pie[0]]), text_alpha: 1 });
      }
    });
    const tags = nodes.length > NodeMap.NUMBERED ? this.tags(pies, called, picked) : [];
    this.fill({ links, wedges, nodes: circles, squares, numbers, tags });
    this.wanted = this.ranking.filter((node) => lit[node]);
    this.nameSome();
    return this.wanted.length;
  }

  // A group's number stands by its node that is nearest the median.
  tags(pies, called, picked) {
    const { x, y } = this.map;
    const groups = picked === null ? [...new Set(pies.map(([group]) => group))].sort((a, b) => a - b) : [picked];
    return groups.slice(0, NodeMap.TAGS).flatMap((group) => {
      const own = [...pies.keys()].filter((node) => pies[node][0] === group);
      const median = (values) => own.map((node) => values[node]).sort((a, b) => a - b)[own.length >> 1];
      const [mx, my] = [median(x), median(y)];
      const away = (node) => Math.hypot(x[node] - mx, y[node] - my);
      const nearest = own.sort((a, b) => away(a) - away(b)).slice(0, 1);
      return nearest.map((node) => ({ x: x[node], y: y[node], text: called(group), text_color: "black", text_alpha: 1 }));
    });
  }

  // As many of the names in view as have room, so that zooming in shows more.
  nameSome() {
    const { x, y, radius } = this.map, { x_range: across, y_range: up } = this.figure, names = [];
    const pixel = ((up.end - up.start) || 2.4) / 560;
    for (const node of this.wanted) {
      if (x[node] < across.start || x[node] > across.end || y[node] < up.start || y[node] > up.end) continue;
      const whole = this.nodes[node].name.replace(/\s+/g, " "), text = whole.length > 24 ? `${whole.slice(0, 23)}…` : whole;
      const own = { x: x[node], y: y[node] - 1.05 * radius, text, text_color: "#222", text_alpha: 1 };
      const clear = (other) => Math.abs(other.y - own.y) > 14 * pixel || Math.abs(other.x - own.x) > 3.4 * (text.length + other.text.length) * pixel;
      if (names.every(clear) && names.push(own) >= NodeMap.NAMES) break;
    }
    this.fill({ names });
  }
}

class GroupMap extends Plot {
  constructor(root, onPick) {
    super(root, "overview", onPick);
  }

  show(overview, { colours, called, picked }) {
    const { groups, sizes, x, y, radii, ends, widths } = overview;
    const lit = (place) => picked === null || groups[place] === picked;
    const links = ends[0].map((from, link) => ({
      ...segment(overview, from, ends[1][link]), line_width: widths[link], line_alpha: lit(from) || lit(ends[1][link]) ? 0.35 : 0.04,
    }));
    const discs = groups.map((group, place) => ({
      x: x[place], y: y[place], radius: radii[place], group, start_angle: 0, end_angle: 2 * Math.PI - 1e-4,
      fill_color: colours[group], fill_alpha: lit(place) ? 1 : 2 * FAINT, line_alpha: group === picked ? 1 : 0,
      name: counted(sizes[place], "node"), about: called(group),
      text: called(group, true), text_color: readableOn(colours[group]), text_alpha: lit(place) ? 1 : 0,
    }));
    this.fill({ links, wedges: discs, nodes: discs, numbers: discs.filter((disc, place) => place < 30 || disc.group === picked) });
  }
}
