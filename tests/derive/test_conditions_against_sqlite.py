"""Random conditions on data with blanks and missing numbers, with SQLite as the independent evaluator.

In SQLite a blank is stored as '' and a missing number or date as NULL, which gives the rules that trialswitch states.
"""

import datetime
import random
import sqlite3

import pandas as pd

from trialswitch.derive.conditions import Outcome
from trialswitch.derive.log import Log
from trialswitch.derive.records import Records
from trialswitch.plan.conditions import parse_condition
from trialswitch.report.conditions import in_words
from trialswitch.validation.evidence.conditions import in_every_format

VALUES = {
    "N": [-1.5, 0, 2, 10, 65],
    "T": ["a", "A", "b c", "it's", "NA", "or", "Z", "ab%", "a_c", "[b]*"],
    "D": ["1999-12-31", "2021-03-01", "2021-03-02", "2024-02-29"],
}
SIGNS = {"=": "= eq", "!=": "!= ne <> ^= ~=", "<": "< lt", "<=": "<= le", ">": "> gt", ">=": ">= GE"}
LOGIC = {"and": ["and", "&"], "or": ["OR", "|"], "not": ["not", "^", "~"]}


def quoted(text):
    return "'" + text.replace("'", "''") + "'"


class Writer:
    """Each method returns a piece of a condition, as a plan would have it and as SQL."""

    def __init__(self, seed):
        self.pick = random.Random(seed).choice

    def name(self, kind):
        # T3 is wholly blank.
        name = kind + self.pick("123" if kind == "T" else "12")
        return self.pick([name, name.lower(), *[f"upcase({name})", f"strip({name})"] * (kind == "T")]), name

    def value(self, kind):
        value = self.pick(VALUES[kind])
        if kind == "D":
            return self.pick([value, quoted(value), f"'{datetime.date.fromisoformat(value):%d%b%Y}'d"]), quoted(value)
        return (str(value), str(value)) if kind == "N" else (self.pick([quoted(value), f'"{value}"']), quoted(value))

    def operand(self, kind):
        return self.pick([self.name, self.value, self.value])(kind)

    def sign(self):
        sign = self.pick(list(SIGNS))
        return self.pick(SIGNS[sign].split()), sign

    def test(self):
        kind, no = self.pick("NTTD"), self.pick(["", "not"])
        (name, column), (sign, sql_sign), (sign2, sql_sign2) = self.name(kind), self.sign(), self.sign()
        (a, sql_a), (b, sql_b), (x, sql_x), (y, sql_y) = (f(kind) for f in [self.operand] * 2 + [self.value] * 2)
        missing = f"{column} = ''" if kind == "T" else f"{column} is null"
        nothing = "' '" if kind == "T" else "."
        forms = [
            (f"{name} {sign} {a}", f"{column} {sql_sign} {sql_a}"),
            (f"{a} {sign} {name}", f"{sql_a} {sql_sign} {column}"),
            (f"{a} {sign} {name} {sign2} {b}", f"{sql_a} {sql_sign} {column} and {column} {sql_sign2} {sql_b}"),
            (f"{name} {no} in ({x}, {y})", f"{column} {no} in ({sql_x}, {sql_y})"),
            (f"{name} {no} in ({x} {nothing})", f"{no} ({column} = {sql_x} or {missing})"),
            (
                f"{name} {no} between {a} and {b}",
                f"{no} ({column} between {sql_a} and {sql_b} or {column} between {sql_b} and {sql_a})",
            ),
            (self.pick([f"{name} is {no} missing", f"{no} missing({name})"]), f"{no} {missing}"),
            self.pick([(f"{name} = {nothing}", missing), (f"{name} > {nothing}", f"not {missing}")]),
        ]
        if kind == "T":
            text = quoted(self.pick(["a", "B", "b c", "%", "_", "[b", "*", "'"]))
            pattern = quoted("".join(self.pick(["%", "%", "_", "a", "B", "c", "#%", "#_", "[", "*"]) for _ in "123"))
            forms += [
                (f"{name} {no} contains {text}", f"{no} instr(lower({column}), lower({text})) > 0"),
                (f"{name} {no} =: {text}", f"{no} instr(lower({column}), lower({text})) = 1"),
                (f"{name} {no} like {pattern}", f"{column} {no} like {pattern}"),
                (f"{name} like {pattern} escape '#'", f"{column} like {pattern} escape '#'"),
            ]
        ours, sql = self.pick(forms)
        return ours, f"({sql})"

    def condition(self, depth):
        word = self.pick(["", *LOGIC, "and", "or"]) if depth else ""
        if not word:
            return self.test()
        (a, sql_a), (b, sql_b) = self.condition(depth - 1), self.condition(depth - 1)
        if word == "not":
            a, sql_a, word_and_rest = "", "", f"{self.pick(LOGIC[word])} {b}"
        else:
            word_and_rest = f" {self.pick(LOGIC[word])} {b}"
        # Without brackets, both languages must give the operators the same precedence.
        brackets = self.pick(["{}", "({})"])
        return brackets.format(a + word_and_rest), brackets.format(f"{sql_a} {word} {sql_b}")


def test_true_false_and_unknown_are_as_in_sqlite_in_every_format(tmp_path):
    writer, database = Writer(1), sqlite3.connect(":memory:")
    columns = {
        kind + n: [writer.pick([*own, None, None]) for _ in range(120)] for kind, own in VALUES.items() for n in "12"
    }
    table = pd.DataFrame(columns, dtype=object).assign(T3=None, USUBJID=[f"S{n}" for n in range(120)])
    types = {name: "real" if name[0] == "N" else "text collate nocase" for name in table}
    table.fillna(dict.fromkeys(["T1", "T2", "T3"], "")).to_sql("t", database, dtype=types)
    typed = table.astype({"N1": float, "N2": float, "D1": "datetime64[ns]", "D2": "datetime64[ns]"})
    datasets, seen = in_every_format(typed, tmp_path), set()
    for number in range(600):
        ours, sql = writer.condition(depth=number % 4)
        expected, condition = [row[0] for row in database.execute(f"select {sql} from t")], parse_condition(ours)
        seen |= set(expected)
        for name, dataset in datasets.items():
            outcome = Outcome(Records.whole(dataset, Log()), condition, ("population",))
            observed = [None if u else int(t) for t, u in zip(outcome.true, outcome.unknown, strict=True)]
            assert observed == expected, f"{ours} in {name}"
        assert all(f"<{name}>" in in_words(condition, "<{}>".format) for name in condition.names)
    database.close()
    assert seen == {0, 1, None}
