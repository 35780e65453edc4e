"""Names for analyses that say how each one differs from the others of its kind."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from trialswitch.estimator.binding import Analysis, Method
from trialswitch.estimator.options import Options
from trialswitch.messages import Phrase
from trialswitch.report.settings import settings_of

Write = Callable[[Phrase], str]
Briefs = Mapping[str, str]

_MOST_DIFFERENCES = _FEW = 3
# These choose what is printed, and do not change the estimate.
_PRESENTATION = ("extrapolate.times", "extrapolate.cycle", "extrapolate.distributions", "tipping_factors")


def briefs_of(method: Method, unit: str, write: Write) -> dict[str, str]:
    """Return a few words for each option that has an effect."""
    settings = settings_of(method, unit)
    briefs = {name: write(setting.brief) for name, setting in settings.items() if setting.in_use and setting.brief}
    return briefs | ({"extrapolate": "with extrapolation"} if "extrapolate.horizon" in settings else {})


def _is_default(options: Options, name: str) -> bool:
    field = type(options).model_fields.get(name.partition(".")[0])
    return field is not None and getattr(options, name, None) == field.get_default(call_default_factory=True)


def _differences(methods: Sequence[Method], briefs: Sequence[Briefs]) -> list[list[str]]:
    """For each sibling, list the options in which it departs from the usual choice: the default, or the majority's."""
    differences: list[list[str]] = [[] for _ in methods]
    for name in dict.fromkeys(name for own in briefs for name in own):
        having = [place for place, own in enumerate(briefs) if name in own]
        texts = Counter(briefs[place][name] for place in having)
        if len(texts) == 1 and (name != "extrapolate" or len(having) == len(methods)):
            continue
        commonest, count = texts.most_common(1)[0]
        defaults = [briefs[place][name] for place in having if _is_default(methods[place].options, name)]
        is_majority = len(texts) > 1 and count > 0.6 * len(having) and (count > _FEW or not defaults)
        usual = commonest if is_majority else next(iter(defaults), "")
        for place in having:
            differences[place] += [briefs[place][name]] * (briefs[place][name] != usual)
    # A phrase such as "without recensoring" reads best straight after the method's name.
    return [sorted(own, key=lambda text: not text.startswith("with")) for own in differences]


def _joined(name: str, differences: Sequence[str]) -> str:
    """Join as in "RPSFTM without recensoring, switchers' effect 37%"."""
    runs_on = bool(differences) and differences[0].startswith("with") and " with " not in name and "," not in name
    return f"{name} {', '.join(differences)}" if runs_on else ", ".join([name, *differences])


def label_analyses(analyses: Sequence[Analysis], unit: str, write: Write) -> dict[str, str]:
    """Return a label for each id. Siblings are the analyses of one estimand and endpoint that share a method's name."""
    families: dict[tuple[object, ...], list[Analysis]] = {}
    labels = {analysis.id: analysis.id for analysis in analyses}
    for analysis in (own for own in analyses if isinstance(own.method, Method)):
        key = analysis.estimand, analysis.plan.endpoint, analysis.description.name
        families.setdefault(key, []).append(analysis)
    for siblings in families.values():
        methods = [own.method for own in siblings if isinstance(own.method, Method)]
        briefs = [briefs_of(method, unit, write) for method in methods]
        substance = [{name: text for name, text in own.items() if name not in _PRESENTATION} for own in briefs]
        is_enough = all(substance.count(own) == 1 for own in substance)
        differences = _differences(methods, substance if is_enough else briefs)
        for analysis, own in zip(siblings, differences, strict=True):
            shown, others = _MOST_DIFFERENCES, [other for other in differences if other is not own]
            while shown < len(own) and any(other[:shown] == own[:shown] for other in others):
                shown += 1
            # Analyses with the same options differ only in their random numbers or subgroups, which the id stands for.
            labels[analysis.id] = _joined(analysis.description.name, own[:shown]) + f" [{analysis.id}]" * (
                own in others
            )
    return labels | {analysis.id: analysis.plan.label for analysis in analyses if analysis.plan.label}


def label_variation(variation: Analysis, parent: Analysis, unit: str, write: Write) -> str:
    """Say what a variation changes."""
    assert isinstance(variation.method, Method) and isinstance(parent.method, Method) and variation.change
    new, old = (settings_of(own, unit) for own in (variation.method, parent.method))
    paths = [f"{path}." for path in variation.change.values]

    def is_changed(name: str) -> bool:
        is_named = any(f"{name}.".startswith(path) or path.startswith(f"{name}.") for path in paths)
        # An extrapolation that the parent lacks is named by its horizon, without all of its defaults.
        return is_named and (
            write(new[name].text) != write(old[name].text) if name in old else name == "extrapolate.horizon"
        )

    changed = list(filter(is_changed, new))
    texts = [write(new[name].brief or (f"{new[name].label}: ", new[name].text)) for name in changed]
    text = ", ".join(texts) or variation.change.name
    return text[0].upper() + text[1:]
