const BLUE = "#0b62c4", INK = "#1c2430", ORANGE = "#d9730d", SHADE = "rgba(11, 98, 196, 0.15)";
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
  return [
    ["SOC, %", 3, soc],
    ["Error, points", 2, [...band("lower", "upper", "±3σ"), ["error", "error", line(BLUE)]]],
    ["Display, %", 2, [["right_shown", "right, by the true cut-off", line(INK, 2.5)], ["shown", "shown", line(BLUE)]]],
    ["Voltage, V", 1.5, [["voltage", "voltage", line(INK, 1)]]],
    ["Current, A", 1.5, [["current", "current, discharge positive", line(INK, 1)]]],
    ["Temp., °C", 1, [["temperature", "temperature", line(INK, 1)]]],
    series.range ? ["Range, km", 2.5, range] : ["Energy left, Wh", 2, [["energy", "estimated", line(BLUE)]]],
  ].filter(([, , lines], index) => index < 2 || lines.some(([key]) => series[key]));
}

// The band is very wide for the first seconds, which would flatten all the rest.
function errorReach(series) {
  const band = series.upper ? decoded(series.upper).sort() : [1], errors = series.error ? decoded(series.error) : [];
  return errors.reduce((most, it) => Math.max(most, Math.abs(it)), band[Math.floor(0.97 * band.length)]);
}

function draw(element, series) {
  const panels = panelsOf(series), x = decoded(series.minutes), traces = [];
  const unit = (1 - GAP * panels.length) / panels.reduce((sum, panel) => sum + panel[1], 0);
  const layout = {
    hovermode: "x unified",
    xaxis: { title: { text: "Time, minutes" }, anchor: `y${panels.length}`, hoverformat: ".2f", zeroline: false },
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
    top = domain[0] - GAP;
  });
  layout.yaxis2.range = [-1.1, 1.1].map((it) => it * errorReach(series));
  plot(element, traces, layout);
}

whenNear(".plot", draw);
