"""The findings of the data checks, as a report and a notebook word them."""

import importlib
import pkgutil
import re
from pathlib import Path

import pytest

import trialswitch
import trialswitch_schemas
from trialswitch.messages import Medium, Message
from trialswitch_schemas import rules

for module in pkgutil.iter_modules(trialswitch_schemas.__path__, "trialswitch_schemas."):
    importlib.import_module(module.name)
EVERY_RULE = list(rules.RULES.values())


class PlainTextOfACall(Medium):
    """Only the words that a notebook cannot put into the caller's terms."""

    def key(self, key):
        return "*"

    def variable(self, name):
        return "*"

    def choose(self, either):
        return either.in_call


def test_no_two_rules_share_an_id():
    with pytest.raises(ValueError, match="E01"):
        rules.Rule("E01", "Another finding.")


@pytest.mark.parametrize("rule", sorted(EVERY_RULE, key=lambda rule: rule.id), ids=lambda rule: rule.id)
def test_a_rule_names_keys_and_adam_variables_only_as_such(rule):
    text = PlainTextOfACall().write(rule.message())
    assert not re.search(r"`|\bthe plan\b|\b(AVALC?|CNSR|USUBJID|PARAMCD|ADY|ADT|STARTDT|ADSL|ADTTE)\b", text)
    assert text.endswith(".") and "  " not in text


def test_a_warning_says_why_it_matters_and_what_to_do():
    # These two take their advice from the case at hand.
    general = (rules.HOW_READ, rules.MISDATED_VISITS)
    warnings = [rule for rule in EVERY_RULE if rule.severity == "warning" and rule not in general]
    assert [rule.id for rule in warnings if not (rule.consequence and rule.advice)] == []


def test_a_finding_keeps_its_parts_when_it_gets_its_place_in_the_plan(study, tmp_path):
    study.set(cut_at="2021-06-30", population="AGEE > 1").set("external", cut_at="2021-06-30")
    found = {own.rule: own.message for own in study.findings(tmp_path)[1]}
    assert all(isinstance(message, Message) for message in found.values())
    assert "See line" in found["W36"] and "line" not in PlainTextOfACall().write(found["W36"])
    assert "plan" not in PlainTextOfACall().write(found["E01"])


def test_deriving_leaves_warnings_to_the_checks():
    warnings = [name for name, rule in vars(rules).items() if getattr(rule, "id", "").startswith("W")]
    folder = Path(trialswitch.__file__).parent / "derive"
    named = {
        path.stem for path in folder.glob("*.py") if re.search(rf"rules\.({'|'.join(warnings)})\b", path.read_text())
    }
    # A condition is judged as it is applied, and a covariate's type as it is decided.
    assert named <= {"conditions", "variables", "clock"}
