"""One figure, drawn once, and saved in the forms that are asked for."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

from matplotlib.colors import to_hex

from trialswitch.report.plots import Chart, DotPlot, Forest, Grid, Plot, SurvivalPlot, SwimmerPlot
from trialswitch.writers.figures.as_png import as_png
from trialswitch.writers.figures.as_svg import as_svg
from trialswitch.writers.figures.canvas import Canvas
from trialswitch.writers.figures.charts import draw_chart, draw_dots, draw_swimmers, looks
from trialswitch.writers.figures.forest import draw_forest
from trialswitch.writers.figures.grid import draw_grid
from trialswitch.writers.figures.scene import Scene, record
from trialswitch.writers.figures.style import Style
from trialswitch.writers.figures.survival import draw_survival


class Drawing:
    """A plot drawn at a size in inches. A plot with a line for each row takes only the height that it needs.

    A `mock` drawing has its frame and its labels, and no data. `dpi` is the resolution of the PNG.
    """

    def __init__(
        self,
        plot: Plot,
        width: float = 9.0,
        height: float = 4.9,
        style: Style | None = None,
        *,
        mock: bool = False,
        dpi: int = 200,
    ) -> None:
        self._plot, self._style, self._dpi = plot, style or Style(), dpi
        with self._style.applied():
            self._canvas = canvas = Canvas(width)
            if isinstance(plot, SurvivalPlot):
                self._axes = draw_survival(canvas, plot, height)
            elif isinstance(plot, Forest):
                self._axes = draw_forest(canvas, plot, height)
            elif isinstance(plot, Grid):
                self._axes = draw_grid(canvas, plot)
            elif isinstance(plot, DotPlot):
                self._axes = draw_dots(canvas, plot, height)
            elif isinstance(plot, SwimmerPlot):
                self._axes = draw_swimmers(canvas, plot, height)
            else:
                self._axes = draw_chart(canvas, plot, height)
            for artist in (*self._axes.lines, *self._axes.collections) if mock else ():
                artist.set_visible(artist.get_gid() == "guide")
        self.figure = canvas.figure

    @cached_property
    def scene(self) -> Scene:
        with self._style.applied():
            return record(self.figure)

    @cached_property
    def svg(self) -> bytes:
        return as_svg(self.scene)

    @cached_property
    def png(self) -> bytes:
        scene = self.scene
        with self._style.applied():
            return as_png(scene, self._dpi)

    @property
    def colours(self) -> list[str]:
        """The colours of a chart's lines."""
        return (
            [to_hex(look["color"]) for look in looks(self._canvas, self._plot)] if isinstance(self._plot, Chart) else []
        )

    @property
    def values(self) -> dict[str, Any] | None:
        """The position of the x axis and the points of the lines, from which the HTML page shows values."""
        plot = self._plot
        if not isinstance(plot, Chart | SurvivalPlot):
            return None
        lines = plot.lines if isinstance(plot, Chart) else [curve.line for curve in plot.curves]
        box = self._axes.get_position()
        points = [
            {
                "label": line.label,
                "step": line.style in ("step", "bars"),
                "points": [
                    (round(float(x), 4), round(float(y), 4))
                    for x, y in zip(line.x, line.y, strict=True)
                    if math.isfinite(x + y)
                ],
            }
            for line in lines
        ]
        return {"x": plot.x_label, "across": [box.x0, box.x1], "limits": list(self._axes.get_xlim()), "lines": points}
