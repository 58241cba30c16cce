const BLUE = "#0b62c4", INK = "#1c2430", ORANGE = "#d9730d", SHADE = "rgba(11, 98, 196, 0.15)";
const GREEN = "#13733a", RED = "#b3261e";
const GAP = 0.04;

function decoded(text) {
  return new Float32Array(Uint8Array.from(atob(text), (it) => it.charCodeAt(0)).buffer);
}

// Each panel's title, its share of the height, and its lines as [series, label, style].
function panelsOf(series) {
  const line = (color, width = 1.5, dash = "solid") => ({ line: { color, width, dash } });
  const band = (low, high, label) => [
    [low, label, { line: { width: 0, color: BLUE }, showlegend: false }],
    [high, label, { line: { width: 0, color: BLUE }, fill: "tonexty", fillcolor: SHADE }],
  ];
  const soc = [["true", "true", line(INK, 2.5)], ["estimated", "estimated", line(BLUE)],
    ["counted", "plain counter", line(ORANGE, 1.5, "dot")]];
  const range = [...band("range_low", "range_high", "bounds"), ["range", "estimated", line(BLUE)],
    ["to_go", "distance to the log's end", line(INK)]];
  const current = ["Current, A", 1.5, [["current", "current, discharge positive", line(INK, 1)]]];
  const temperature = ["Temp., °C", 1, [["temperature", "temperature", line(INK, 1)]]];
  if (series.duties) {
    const cells = [["highest_cell", "highest cell", line(ORANGE)], ["lowest_cell", "lowest cell", line(BLUE)]];
    return [["Cells, V", 2.5, cells], current, temperature, ["SOC, %", 1, soc.slice(0, 2)]];
  }
  return [
    ["SOC, %", 3, soc],
    [series.error ? "Error, points" : "Uncertainty, points", 2, [...band("lower", "upper", "±3σ"), ["error", "error", line(BLUE)]]],
    ["Display, %", 2, [["right_shown", "true share left before cut-off", line(INK, 2.5)], ["shown", "shown", line(BLUE)]]],
    ["Voltage, V", 1.5, [["voltage", "voltage", line(INK, 1)]]],
    current,
    temperature,
    series.range ? ["Range, km", 2.5, range] : ["Energy left, Wh", 2, [["energy", "estimated", line(BLUE)]]],
  ].filter(([, , lines], index) => index < 2 || lines.some(([key]) => series[key]));
}

// The band is very wide for the first seconds, which would flatten all the rest.
function errorLimit(series) {
  const band = series.upper ? decoded(series.upper).sort() : [1], errors = series.error ? decoded(series.error) : [];
  return errors.reduce((most, it) => Math.max(most, Math.abs(it)), band[Math.floor(0.97 * band.length)]);
}

function faultWindow([from, to, text], perMinute) {
  const place = { type: "rect", xref: "x", yref: "paper", x0: from * perMinute, x1: to * perMinute, y0: 0, y1: 1 };
  const label = { text, textposition: "top left", font: { color: ORANGE } };
  return { ...place, label, layer: "below", fillcolor: "rgba(217, 115, 13, 0.08)", line: { width: 1, color: "rgba(217, 115, 13, 0.5)" } };
}

function limitLine(y, yref) {
  return { type: "line", xref: "paper", yref, x0: 0, x1: 1, y0: y, y1: y, line: { color: RED, width: 1, dash: "dash" } };
}

// A bar for each, which is there while it holds. An output holds from its row, and a duty up to it.
function drawStates(states, x, traces, axis, yaxis) {
  states.forEach(([name, text], row) => {
    const isOn = decoded(text), isDuty = name.startsWith("must"), points = { x: [], y: [] };
    for (let at = 0; at < isOn.length; at++) {
      if (isOn[at] && !isOn[at - 1]) {
        points.x.push(x[Math.max(at - isDuty, 0)]);
      }
      if (isOn[at] && !isOn[at + 1]) {
        points.x.push(x[Math.min(at + !isDuty, x.length - 1)], null);
        points.y.push(-row, -row, null);
      }
    }
    const color = isDuty ? "#8b95a3" : name.startsWith("may") ? GREEN : RED;
    const marker = { symbol: "line-ns-open", size: 12, color };
    traces.push({ ...points, name, yaxis, mode: "lines+markers", line: { color, width: 12 }, marker, showlegend: false, hoverinfo: "skip" });
  });
  const ticks = { tickvals: states.map((_, row) => -row), ticktext: states.map(([name]) => name) };
  Object.assign(axis, { ...ticks, range: [0.4 - states.length, 0.6], zeroline: false, fixedrange: true });
}

function draw(element, series) {
  const panels = panelsOf(series), traces = [];
  const perMinute = series.duties ? 60 : 1, x = decoded(series.minutes).map((it) => perMinute * it);
  const states = [...Object.entries(series.duties ?? {}), ...series.states];
  if (states.length) {
    panels.splice(series.duties ? 0 : 2, 0, ["", 0.3 + 0.3 * states.length, []]);
  }
  const unit = (1 - GAP * panels.length) / panels.reduce((sum, panel) => sum + panel[1], 0);
  const layout = {
    hovermode: "x unified",
    xaxis: { title: { text: series.duties ? "Time, seconds" : "Time, minutes" }, anchor: `y${panels.length}`, hoverformat: ".3~f", zeroline: false, range: [x[0], x.at(-1)] },
    margin: { l: states.length ? 160 : 60, r: 10, t: 20, b: 50 },
    shapes: (series.windows ?? []).map((it) => faultWindow(it, perMinute)),
  };
  let top = 1 - GAP;
  panels.forEach(([title, share, lines], index) => {
    const number = index ? index + 1 : "";
    const domain = [Math.max(top - share * unit, 0), top];
    layout[`yaxis${number}`] = { title: { text: title }, domain, hoverformat: ".3~f", zerolinecolor: "#bbb" };
    layout[`legend${number}`] = { orientation: "h", x: 0, y: top, yanchor: "bottom", traceorder: "normal" };
    for (const [key, name, style] of lines.filter(([key]) => series[key])) {
      const place = { yaxis: `y${number}`, legend: `legend${number}` };
      traces.push({ x, y: decoded(series[key]), name, mode: "lines", ...place, ...style });
    }
    if (!title) {
      drawStates(states, x, traces, layout[`yaxis${number}`], `y${number}`);
    }
    if (title === "Cells, V") {
      layout.shapes.push(...series.cell_limits.map((y) => limitLine(y, `y${number}`)));
    }
    top = domain[0] - GAP;
  });
  if (series.duties) {
    element.style.height = "900px";
  } else {
    layout.yaxis2.range = [-1.1, 1.1].map((it) => it * errorLimit(series));
  }
  plot(element, traces, layout);
}

whenNear(".plot", draw);
