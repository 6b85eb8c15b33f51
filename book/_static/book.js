// Sliders swap frames that were computed when the site was built.
function startSlider(figure) {
  const frames = JSON.parse(figure.querySelector("script").textContent);
  const input = figure.querySelector("input");
  const show = () => {
    const frame = frames[input.valueAsNumber];
    figure.querySelector("svg").innerHTML = frame.drawing;
    figure.querySelector("b").textContent = frame.value;
    figure.querySelector(".reading").textContent = frame.reading;
    input.setAttribute("aria-valuetext", frame.value);
  };
  input.addEventListener("input", show);
  figure.querySelector("label").hidden = false;
  show();
}

// Whatever may scroll sideways on a narrow screen must be reachable by keyboard.
function reachScrollers() {
  const boxes = "article :is(div.math, pre, .text_html, .text_latex, .pst-scrollable-table-container)";
  const observer = new ResizeObserver((entries) => {
    for (const { target } of entries) {
      if (target.scrollWidth > target.clientWidth) target.tabIndex = 0;
    }
  });
  document.querySelectorAll(boxes).forEach((box) => observer.observe(box));
}

// A solution's title is a link back to its exercise, but a click there should unfold it.
function unlinkSolutions() {
  document.querySelectorAll(".solution > .admonition-title a").forEach((link) => link.replaceWith(...link.childNodes));
}

document.addEventListener("DOMContentLoaded", () => {
  unlinkSolutions();
  document.querySelectorAll("figure.slider").forEach(startSlider);
});
window.addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  reachScrollers();
});
