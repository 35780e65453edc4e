"""The figures that show when patients switched."""

from __future__ import annotations

from trialswitch.report.elements import Figure, number
from trialswitch.report.plots import Chart, Line, SwimmerPlot
from trialswitch.report.wording import Wording
from trialswitch.results.run import DescribedEstimand
from trialswitch.results.switchers import MOST_SWIMMERS


def switching_figures(words: Wording, estimand: DescribedEstimand) -> list[Figure]:
    assert estimand.description is not None
    sheet, figures, lines = estimand.description.sheet, [], []
    for place, arm in enumerate(estimand.trial.arms.names):
        progression, switch, end, event = (
            sheet.series("swimmer", name, arm) for name in ("progression", "switch", "end", "event")
        )
        if not switch:
            continue
        plot = SwimmerPlot(
            x_label=f"Time ({words.unit})",
            y_label=f"Switchers (n={number(sheet.get('course', 'n', arm, 'switched'))})",
            progression=progression,
            switch=switch,
            end=end,
            event=event,
        )
        note = (
            "Each bar shows the follow-up of one patient who switched. The bars are sorted by the time of the switch."
        )
        if sheet.value("course", "n", arm, "switched") > MOST_SWIMMERS:
            note += f" The figure shows {MOST_SWIMMERS} of the switchers, chosen at even steps in that order."
        key = "swimmer.experimental" if place else "swimmer"
        title = f"Follow-up of each switcher in the {arm} arm"
        figures.append(Figure(key=key, title=title, plot=plot, footnotes=[note]))
        if time := sheet.series("wait_curve", "time", arm):
            lines.append(Line(arm, [0.0, *time], [0.0, *sheet.series("wait_curve", "percent", arm)], "step", place))
    if lines:
        top = min(102.0, 1.1 * max(line.y[-1] for line in lines))
        chart = Chart(f"Time from progression ({words.unit})", "Patients who switched (%)", lines, y_limits=(0, top))
        note = (
            "The curve is the cumulative incidence of switching (Aalen-Johansen estimate) among patients with a "
            "recorded progression. An event of the endpoint before switching is a competing risk."
        )
        figures.append(Figure(key="wait", title="Time from progression to switching", plot=chart, footnotes=[note]))
    return figures
