"""Conditions as people type them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from trialswitch.plan.conditions import parse_condition


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("age LT 65", "AGE<65"),
        ("65 > AGE", "(AGE < 65)"),
        ("A ne 1", "not A = 1"),
        ("A <> 'x'", 'A not in ("x")'),
        ("A in (1 2)", "A IN(1,2)"),
        ('A = ""', "A is missing"),
        ("A IS NOT NULL", "not (A is missing)"),
        ("A = 1 or B = 2 and not C = 3", "A = 1 or (B = 2 and (not (C = 3)))"),
        ("where A ^= 1 & B ~= 2 | ^(C ¬= 3) ! ~D = 4;", "A ne 1 and B ne 2 or not C ne 3 or not D = 4"),
        ("50 <= AGE < 70", "AGE >= 50 and AGE < 70"),
        ("A between 70 and 50 and B = 1", "(50 <= A <= 70) and B = 1"),
        ("A not between 9 and 10", "not (A >= 9 and A <= 10)"),
        ("A = .", "missing(A)"),
        ("A > .z", "missing( A ) = 0"),
        ("A in (1, .)", "A = 1 or A is missing"),
        ("A ^in (1)", "A not = 1"),
        ("upcase(strip(A)) = 'X'", "A = 'X'"),
        ("A ? 'x'", "A contains 'x'"),
        ("A ne: 'x'", "not A =:'x'"),
        ("A in: ('x' 'y')", "A =: 'x' or A eq: 'y'"),
        ("D <= '30JUN2020'd", "D <= 2020-06-30"),
        ('D = "1jan99"D', "D = 1999-01-01"),
        ("A = 'it''s'", 'A = "it\'s"'),
    ],
)
def test_two_spellings_of_one_condition(first, second):
    assert parse_condition(first).clause == parse_condition(second).clause


def test_a_name_may_begin_like_a_keyword():
    text = "ORIGIN = 1 and ANDROGEN in (1) or NOTE is missing and INFL = LEVEL and ISS ge NEUT"
    assert parse_condition(text).names == ("ORIGIN", "ANDROGEN", "NOTE", "INFL", "LEVEL", "ISS", "NEUT")


@pytest.mark.parametrize("name", ["WHERE", "LIKE", "BETWEEN", "CONTAINS", "MISSING", "STRIP", "LEFT", "ESCAPE", "D"])
def test_a_variable_may_have_the_name_of_a_keyword(name):
    assert parse_condition(f"{name} in (1) or {name} = {name} and not {name} is missing").names == (name,)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("A = 1 &", "Expected a variable, text in straight quotes, a number, a date or an opening bracket."),
        ("A = 'x' #", "Expected a comparison, 'and', 'or' or the end of the condition."),
        ("(A in (1) #", "Expected 'and', 'or' or a closing bracket."),
        ("A between 1 #", "Expected 'and'."),
        ("A like B", "Expected text in straight quotes."),
        ("index(A, 'x') > 0", "The function index() is not supported here."),
    ],
)
def test_a_message_offers_only_what_can_follow_and_says_what_is_supported(text, reason):
    with pytest.raises(ValueError, match="A condition can use comparisons") as caught:
        parse_condition(text)
    assert reason in str(caught.value)


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("AGE <", "AGE <[here]"),
        ("AGE < 65 and and X = 1", "and [here]and"),
        ("AGE == 65", "=[here]= 65"),
        ("18 <= AGE < 65 < X", "65 [here]< X"),
        ("A = 1 && B = 2", "&[here]& B"),
        ("ADT > '31JUN2020'd", "> [here]'31JUN"),
        ("ADT > '30JUN2020:10:00'dt", "'[here]dt"),
        ("A = .z", "= [here].z"),
        ("A between . and 5", "A [here]between"),
        ("A like ''", "A [here]like"),
        ("A =* 'x'", "=[here]*"),
        ("AGE / 10 > 6", "AGE [here]/"),
        ("SEX = “F”", "= [here]“F”"),
        ('SEX = "F', '= [here]"F'),
        ("(AGE < 65", "65[here]"),
        ("ITTFL", "ITTFL[here]"),
        ("1 = 1", "1 [here]= 1"),
        ("ADT > 2023-02-30", "> [here]2023-02-30"),
        ("ADT > 2023-2-3", "> [here]2023-2-3"),
        ("AGE in (1, 2-3)", ", [here]2-3"),
        ("AGE > 1e999", "> [here]1e999"),
        ("__import__('os').getcwd()", "__import__[here]("),
    ],
)
def test_a_bad_condition_points_at_the_place(text, place):
    with pytest.raises(ValueError, match="cannot be read at character") as caught:
        parse_condition(text)
    assert place in str(caught.value)


@pytest.mark.parametrize(
    "text", ["not " * 4000 + "A = 1", "(A = 1 and " * 900 + "A = 1" + ")" * 900, "A = 1 or " * 9000]
)
def test_an_enormous_condition_is_refused(text):
    with pytest.raises(ValueError, match="over"):
        parse_condition(text)


WORDS = [
    *"()',\"=<>!-.é\0\n&|^:?;",
    *("like", "between", "upcase(", "missing(", "'1JAN2020'd", "where", "escape"),
    "A",
    "b1",
    "and",
    "or",
    "not",
    "in",
    "is",
    "missing",
    "eq",
    "1",
    "2.5",
    "'x'",
    "2021-01-31",
]


@given(st.lists(st.lists(st.sampled_from(WORDS) | st.text(max_size=2), max_size=9), min_size=10, max_size=10))
def test_any_text_is_a_condition_or_a_clear_error(texts):
    for text in (gap.join(words) for words in texts for gap in ("", " ")):
        try:
            assert parse_condition(text).names
        except ValueError as error:
            assert "[here]" in str(error) or "needs a variable" in str(error)
