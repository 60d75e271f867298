// Draws each chart of a report that is not drawn yet. Call it again after adding a report to the page.
function drawReportCharts() {
  for (const holder of document.querySelectorAll(".report-chart[data-figure]")) {
    const { data, layout } = JSON.parse(holder.dataset.figure);
    const style = getComputedStyle(holder);
    delete holder.dataset.figure;
    layout.font = { family: style.fontFamily, color: style.color, size: 13 };
    Plotly.react(holder, data, layout, { responsive: true, displayModeBar: false });
  }
}

if (document.readyState === "complete") drawReportCharts();
else window.addEventListener("load", drawReportCharts);
