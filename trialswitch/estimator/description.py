"""What a method says about itself under a given set of options: its name, paragraph, settings and assumptions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from trialswitch.messages import Phrase


@dataclass(frozen=True)
class Assumption:
    """An assumption under its standard name, such as "Positivity", with a sentence that states it.

    `evidence` lists the names of the diagnostics that bear on it: values, tables and plots. A `Caution` that names the
    assumption is evidence against it. `testable` is false if no data can show that the assumption holds.
    """

    name: str
    statement: Phrase
    evidence: Sequence[str] = ()
    testable: bool = True


@dataclass(frozen=True)
class Setting:
    """One option in words: a row of the specification table, with its `label` and its `text`.

    `brief` tells this analysis from another whose option differs, as in "without recensoring".
    `in_use` is false where the other options leave this one without any effect.
    """

    label: str
    text: Phrase
    brief: Phrase = ""
    in_use: bool = True


@dataclass(frozen=True)
class ChecklistItem:
    """Something that assessors ask to see for a `family` of methods. A shell chooses its row by `name`.

    `outputs` name the tables and figures that answer it. The item is missing unless the plan has each key in `given`,
    and varies at least one of the options in `varied`.
    """

    name: str
    text: str
    outputs: tuple[str, ...]
    given: tuple[str, ...] = ()
    varied: tuple[str, ...] = ()
    family: str = "Further items"


@dataclass(frozen=True, kw_only=True)
class Description:
    """A method under one set of options.

    `name` is what its analyses are called, such as "RPSFTM". `paragraph` has the sentences that say how it adjusts.
    `settings` are by option; any other key adds a row that no option changes. The report words the options that every
    method has, and prints any further option as it was typed. The first assumption stands on the report's first page.
    `abbreviation` is that of the estimator's `title`, if `name` uses one. `compared_models` names the tables whose AIC
    and BIC are added up to compare sensitivity analyses; by default they are compared on the outcome model.
    """

    name: str
    abbreviation: str = ""
    paragraph: Sequence[Phrase] = ()
    settings: Mapping[str, Setting] = field(default_factory=dict)
    assumptions: Sequence[Assumption] = ()
    compared_models: Sequence[str] = ()
    checklist: Sequence[ChecklistItem] = ()
