"use strict";

const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
};

// One chart at a time, so that the page can be read while a large network is drawn.
async function drawCharts() {
  for (const chart of document.querySelectorAll(".chart")) {
    const { data, layout } = JSON.parse(chart.querySelector("script").textContent);
    await Plotly.newPlot(chart, data, layout, CONFIG);
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.charts = "drawn";
}

// Paper cannot be clicked, so what is folded away is printed too.
addEventListener("beforeprint", () => {
  for (const folded of document.querySelectorAll("details")) folded.open = true;
});

drawCharts();
