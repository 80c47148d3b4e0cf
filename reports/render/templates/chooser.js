// Draws the ticked assessments on shared axes. Names go in as text nodes, and never as markup.
const { colours, paths } = JSON.parse(document.getElementById("lines").textContent);
const form = document.getElementById("choices");
const intervals = document.getElementById("intervals");
const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [440, 250, 55, 28, 28];
const nameOf = path => `${path.line} (${path.group})`;
const boxes = new Map();

function shape(parent, tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// About five round numbers within a range.
function ticks(low, high, least = 0) {
  const rough = (high - low) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(least, [1, 2, 5, 10].find(factor => factor * power >= rough) * power);
  const found = [];
  for (let count = Math.ceil(low / step); count * step <= high; count++) found.push(count * step);
  return found;
}

function drawPanel(panel, label, shown, style) {
  const points = shown.flatMap(path => path.points);
  const first = Math.min(...points.map(point => point.year));
  const last = Math.max(first + 1, ...points.map(point => point.year));
  const highest = point => (intervals.checked && point.upper) || point.estimate;
  const isRatio = label.includes("MSY");
  const top = 1.05 * Math.max(isRatio ? 1 : 0, ...points.map(highest)) || 1;
  const x = year => LEFT + (WIDTH - LEFT - 18) * (year - first) / (last - first);
  const y = value => HEIGHT - BOTTOM - (HEIGHT - TOP - BOTTOM) * value / top;
  const along = (some, key) => some.map(point => `${x(point.year)},${y(point[key])}`).join(" ");
  const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
  shape(panel, "text", { x: LEFT, y: 16, "font-weight": "bold" }, label);
  for (const value of ticks(0, top)) {
    shape(panel, "line", { x1: x(first), x2: x(last), y1: y(value), y2: y(value), stroke: "#e3e3e3" });
    shape(panel, "text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, compact.format(value));
  }
  for (const year of ticks(first, last, 1)) {
    shape(panel, "text", { x: x(year), y: HEIGHT - 10, "text-anchor": "middle" }, year);
  }
  if (isRatio) {
    const dashed = { stroke: "#555", "stroke-dasharray": "4 3" };
    shape(panel, "line", { x1: x(first), x2: x(last), y1: y(1), y2: y(1), ...dashed });
  }
  for (const path of shown) {
    const known = path.points.filter(point => point.lower !== null && point.upper !== null);
    if (intervals.checked) {
      const outline = `${along(known, "lower")} ${along([...known].reverse(), "upper")}`;
      shape(panel, "polygon", { points: outline, fill: style(nameOf(path)).stroke, opacity: 0.13 });
    }
    shape(panel, "polyline", { points: along(path.points, "estimate"), ...style(nameOf(path)) });
  }
}

function draw() {
  const names = [...boxes.keys()].filter(name => boxes.get(name).checked);
  const shown = paths.filter(path => names.includes(nameOf(path)));
  const labels = [...new Set(shown.map(path => path.label))];
  const style = name => ({
    fill: "none",
    stroke: colours[names.indexOf(name) % colours.length],
    "stroke-width": 1.8,
    "stroke-dasharray": names.indexOf(name) < colours.length ? "none" : "6 3",
  });
  const legend = 20 * Math.ceil(names.length / 2) + 10;
  const height = legend + HEIGHT * Math.ceil(labels.length / 2);
  const place = document.getElementById("comparison");
  place.replaceChildren();
  const font = { "font-family": getComputedStyle(place).fontFamily, "font-size": 12 };
  const described = { role: "img", "aria-label": `A comparison of ${names.join(", ") || "nothing"}` };
  const svg = shape(place, "svg", { viewBox: `0 0 ${2 * WIDTH} ${height}`, ...font, ...described });
  names.forEach((name, index) => {
    const [left, line] = [LEFT + WIDTH * (index % 2), 12 + 20 * Math.floor(index / 2)];
    shape(svg, "line", { x1: left, x2: left + 25, y1: line, y2: line, ...style(name) });
    shape(svg, "text", { x: left + 32, y: line + 4 }, name);
  });
  labels.forEach((label, index) => {
    const corner = `${WIDTH * (index % 2)} ${legend + HEIGHT * Math.floor(index / 2)}`;
    const panel = shape(svg, "g", { transform: `translate(${corner})` });
    drawPanel(panel, label, shown.filter(path => path.label === label), style);
  });
  const file = encodeURIComponent(new XMLSerializer().serializeToString(svg));
  document.getElementById("save").href = `data:image/svg+xml,${file}`;
}

const groups = new Map();
for (const path of paths) {
  if (!groups.has(path.group)) {
    const group = form.appendChild(document.createElement("fieldset"));
    group.appendChild(document.createElement("legend")).textContent = path.group;
    groups.set(path.group, group);
  }
  if (!boxes.has(nameOf(path))) {
    const box = Object.assign(document.createElement("input"), { type: "checkbox", checked: path.shown });
    groups.get(path.group).appendChild(document.createElement("label")).append(box, ` ${path.line}`);
    boxes.set(nameOf(path), box);
  }
}
form.addEventListener("change", draw);
intervals.addEventListener("change", draw);
draw();
