// The page reads well without this. It adds the values under the pointer, and the switches of the curves.
(function () {
  "use strict";
  const tip = document.body.appendChild(document.createElement("div"));
  tip.className = "tip";
  tip.hidden = true;

  function valueAt(line, x) {
    const points = line.points;
    if (points.length < 2 || x < points[0][0] || x > points[points.length - 1][0]) return null;
    const next = points.findIndex((point) => point[0] > x);
    if (next < 0) return points[points.length - 1][1];
    const [[x0, y0], [x1, y1]] = [points[next - 1], points[next]];
    return line.step ? y0 : y0 + ((y1 - y0) * (x - x0)) / (x1 - x0);
  }

  for (const plot of document.querySelectorAll("[data-values]")) {
    const data = JSON.parse(plot.dataset.values);
    const boxes = plot.closest(".output")?.querySelectorAll(".switches input") ?? [];
    boxes.forEach((box, place) => {
      const show = () => {
        data.lines[place].off = !box.checked;
        plot.querySelector(`[id$="-series-${place}"]`).style.display = box.checked ? "" : "none";
      };
      box.addEventListener("change", show);
      show();
    });
    plot.addEventListener("pointermove", (event) => {
      const frame = plot.querySelector("svg").getBoundingClientRect();
      const share = ((event.clientX - frame.left) / frame.width - data.across[0]) / (data.across[1] - data.across[0]);
      const x = data.limits[0] + share * (data.limits[1] - data.limits[0]);
      const rows = data.lines.flatMap((line) => {
        const y = line.off ? null : valueAt(line, x);
        return y === null ? [] : [`${y.toFixed(3)}  ${line.label}`];
      });
      tip.textContent = [`${data.x}: ${x.toFixed(2)}`, ...rows].join("\n");
      tip.hidden = !rows.length;
      tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
      tip.style.top = `${Math.max(0, Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 4))}px`;
    });
    plot.addEventListener("pointerleave", () => (tip.hidden = true));
  }
})();
