"""Numbers and dates written as text."""

import datetime
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from trialswitch.datasets import dates, numbers


def read_numbers(*texts, declared=None, of_file=None):
    values, problems = numbers.parse_column(texts, declared, lambda: of_file)
    return [problem or (None if math.isnan(value) else value) for value, problem in zip(values, problems, strict=True)]


def read_dates(*texts, date_format=None):
    values, problems = dates.parse_column(texts, date_format)
    return [problem or dates.show(value)[:10] for value, problem in zip(values, problems, strict=True)]


def test_a_column_settles_its_own_decimal_mark():
    assert read_numbers("1,234", "0,5", "7") == [1.234, 0.5, 7]
    assert read_numbers("1,234", "1,234.5", "−2e1") == [1234, 1234.5, -20]
    assert read_numbers("1.234,5", "1 234,5") == [1234.5, 1234.5]


def test_an_unsettled_mark_comes_from_the_file_or_the_plan_or_is_refused():
    assert read_numbers("1.234", "12", of_file="comma") == [1234, 12]
    assert read_numbers("1.234", declared="point", of_file="comma") == [1.234]
    assert read_numbers("1.234", "12") == [numbers.AMBIGUOUS, 12]
    assert read_numbers("1.5", "2,5", of_file="point") == [numbers.AMBIGUOUS] * 2


def test_missing_and_unreadable_numbers_are_told_apart():
    assert read_numbers("", ".", "NA", ".A", "NaN") == [None] * 5
    assert read_numbers("inf", "1e999", "<5", "1_0", "#N/A", "١", of_file="point") == [numbers.NOT_A_NUMBER] * 6


@pytest.mark.parametrize(
    "text",
    [
        *("2021-03-01", "2021-03-01T23:59:59", "2021-03-01 08:00", "2021-03-01T23:30:00-05:00", "2021/3/1", "20210301"),
        *("01MAR2021", "01mar21", "01MAR2021:10:11:12.5", "1-Mar-2021", "1. März 2021", "March 1, 2021"),
        *("22340", "22340.0", "44256", "44256,5", "1930176000", "1.930176e+09"),
    ],
)
def test_every_spelling_of_one_date(text):
    assert read_dates(text) == ["2021-03-01"]


def test_a_date_without_separators_is_not_taken_for_seconds():
    values, problems = dates.parse_column(["15032021", "1042021", "19031999"])
    assert list(map(dates.show, values)) == ["2021-03-15", "2021-04-01", "1999-03-19"] and not any(problems)
    assert dates.parse_column(["01042021"])[1] == [dates.AMBIGUOUS]
    assert dates.show(dates.parse_column(["01042021"], "MMDDYYYY")[0][0]) == "2021-01-04"


def test_the_order_of_day_and_month_comes_from_the_whole_column():
    assert read_dates("01/03/2021", "13/03/2021") == ["2021-03-01", "2021-03-13"]
    assert read_dates("1/3/2021 11:00 PM", "3/13/2021") == ["2021-01-03", "2021-03-13"]
    assert read_dates("01/03/2021", "") == [dates.AMBIGUOUS, ""]
    assert read_dates("13/03/2021", "03/13/2021") == [dates.AMBIGUOUS] * 2
    # With a short year this could also be 21 March 2013.
    assert read_dates("13/03/21") == [dates.AMBIGUOUS]


@pytest.mark.parametrize("date_format", ["dmy", "DD/MM/YYYY", "DDMMYY10.", "%d/%m/%Y"])
def test_date_format_settles_it(date_format):
    assert read_dates("01/03/2021", "2021-03-02", date_format=date_format) == ["2021-03-01", "2021-03-02"]


@pytest.mark.parametrize("text", ["2021", "2021-03", "2021---01", "2021-UN-UN", "MAR2021", "UNMAR2021", "03/2021"])
def test_a_partial_date_is_an_error(text):
    assert read_dates(text) == [dates.PARTIAL]


@pytest.mark.parametrize("text", ["2021-02-30", "31FEB2021", "01XYZ2021", "32/13/2021", "202103", "soon"])
def test_an_impossible_date_is_an_error(text):
    assert read_dates(text) == [dates.NOT_A_DATE]


@given(
    st.lists(st.dates(datetime.date(1985, 1, 1), datetime.date(2039, 12, 31)), min_size=1, max_size=6),
    st.sampled_from(["%Y-%m-%d", "%d%b%Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%Y%m%d"]),
)
def test_a_date_is_read_rightly_or_called_ambiguous(days, pattern):
    for day, found in zip(days, read_dates(*(day.strftime(pattern) for day in days)), strict=True):
        assert found in (day.isoformat(), dates.AMBIGUOUS)


@given(
    st.lists(st.one_of(st.text("0123456789-/.:T MARUNe+,", max_size=22), st.text(max_size=12)), max_size=5),
    st.sampled_from([None, "ymd", "%d/%m/%y"]),
)
def test_any_text_is_a_date_or_missing_or_has_a_problem(texts, date_format):
    for text, value, problem in zip(texts, *dates.parse_column(texts, date_format), strict=True):
        assert math.isfinite(value) + bool(problem) + numbers.is_missing(text) == 1


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_survives_being_shown(value):
    assert read_numbers(numbers.show(value), of_file="point") == [value]
