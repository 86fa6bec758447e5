/** Draw every figure under `root`. Plots over time zoom together. */
async function drawPlots(root) {
  const config = {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  };
  const figures = [...root.querySelectorAll("figure")].map((figure) => {
    const plot = figure.querySelector(".plot");
    const { data, layout } = JSON.parse(figure.querySelector("script").textContent);
    plot.style.height = `${layout.height}px`;
    delete layout.height;
    // On a touch screen a drag should scroll the page.
    if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
    return { plot, data, layout };
  });
  const linked = [];
  for (const { plot, data, layout } of figures) {
    if (!plot.isConnected) return;
    await Plotly.newPlot(plot, data, layout, config);
    if (layout.meta === "time") {
      linked.push(plot);
      plot.on("plotly_relayout", () => {
        const range = plot.layout.xaxis.range;
        for (const other of linked) {
          if (String(other.layout.xaxis.range) !== String(range)) {
            Plotly.update(other, {}, { "xaxis.range": [...range] });
          }
        }
      });
    }
    await new Promise((resume) => setTimeout(resume)); // Let the page show what is ready.
  }
}

// Plotly does not follow the paper's width by itself. 680 px fit between the margins of A4 and Letter.
for (const [event, width] of [["beforeprint", 680], ["afterprint", null]]) {
  addEventListener(event, () => {
    for (const plot of document.querySelectorAll(".js-plotly-plot")) {
      Plotly.relayout(plot, { width, autosize: true });
    }
  });
}
