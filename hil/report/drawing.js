"use strict";

function plot(element, traces, layout) {
  const look = { margin: { l: 60, r: 10, t: 20, b: 50 }, font: { family: "system-ui, sans-serif", color: "#1c2430" } };
  const buttons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
  Plotly.newPlot(element, traces, { ...look, ...layout }, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

// A page may hold many plots, so each is drawn once it comes near the screen, from the JSON after it.
function whenNear(selector, draw) {
  const watcher = new IntersectionObserver((entries) => {
    for (const { target } of entries.filter((it) => it.isIntersecting)) {
      watcher.unobserve(target);
      draw(target, JSON.parse(target.nextElementSibling.textContent));
    }
  }, { rootMargin: "1500px" });
  document.querySelectorAll(selector).forEach((element) => watcher.observe(element));
}
