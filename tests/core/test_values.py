import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexledger.core.calendar import Month, Span, format_instant, overlaps, parse_instant
from flexledger.core.documents import Fields, load_json, parse_json
from flexledger.core.errors import InvalidInput, Problem, Refusal, TooLarge
from flexledger.core.money import format_pence, pounds
from flexledger.core.packing import pack, unpack
from flexledger.core.power import Quantity, parse_watts
from flexledger.core.text import parse_ref


@pytest.mark.parametrize(
    ("value", "quantity", "minutes", "watts"),
    [
        ("0.0005", "kw", 1, 1),
        ("-0.0005", "kw", 1, -1),
        ("0.0025", "kw", 1, 3),
        ("0.000499999999999999999999999999999999", "kw", 1, 0),
        ("50", "kwh", 30, 100_000),
        ("1", "kwh", 1, 60_000),
        ("0.00025", "kwh", 30, 1),
        ("0E-20", "kwh", 30, 0),
        ("1.5", "mwh", 30, 3_000_000),
    ],
)
def test_power_is_rounded_once_to_whole_watts_half_away_from_zero(value, quantity, minutes, watts):
    assert parse_watts(value, Quantity(quantity).watts_each(minutes)) == watts


def test_pence_are_written_with_two_places_and_their_sign():
    assert [format_pence(p) for p in (0, 5, -5, 123450)] == ["0.00", "0.05", "-0.05", "1234.50"]
    assert [pounds(p) for p in (-5, 123450)] == ["-£0.05", "£1,234.50"]


@pytest.mark.parametrize(("month", "hours"), [("2025-03", 743), ("2025-10", 745), ("2024-02", 696), ("2025-12", 744)])
def test_a_month_follows_the_london_clock(month, hours):
    parsed = Month.parse(month)
    assert parsed.end - parsed.start == hours * 60


def test_an_instant_is_the_same_in_any_offset():
    assert format_instant(parse_instant("2023-07-01T00:00:00+01:00")) == "2023-06-30T23:00:00Z"


def test_overlaps_are_found_past_a_short_interval_in_between():
    spans = [(Span(0, 10), "long"), (Span(1, 2), "short"), (Span(5, 6), "later"), (Span(10, 11), "touching")]
    assert list(overlaps(spans)) == [("short", "long"), ("later", "long")]


@given(st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(-300, 300), max_size=300))
def test_packing_loses_nothing(values):
    assert unpack(pack(np.array(values, dtype=np.int64))).tolist() == values


def test_the_packed_format_is_frozen():
    # Steps of 1, −2 and 301 fold to 2, 3 and 602 (0x025a), two bytes wide, low plane first.
    assert pack(np.array([1, -1, 300])) == bytes.fromhex("02" "02035a" "000002")  # fmt: skip


@pytest.mark.parametrize("ref", ["", "=1+1", "a/b", "..", "a\nb", "a\x00", "x" * 101, 7])
def test_a_ref_cannot_be_a_formula_or_a_path(ref):
    with pytest.raises(ValueError, match=r"ref|empty|control|longer|text"):
        parse_ref(ref)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_document_reads_the_same_in_any_usual_encoding(tmp_path, encoding):
    (tmp_path / "a.json").write_text('{"name": "Café £"}', encoding=encoding)
    assert load_json(tmp_path / "a.json", max_bytes=100) == {"name": "Café £"}


def test_a_document_past_the_limits_is_refused(tmp_path):
    (tmp_path / "a.json").write_text(" " * 101)
    with pytest.raises(TooLarge, match="larger than the limit"):
        load_json(tmp_path / "a.json", max_bytes=100)
    with pytest.raises(TooLarge, match="nested more than 20"):
        parse_json("[" * 100_000)


def test_brackets_inside_strings_are_not_nesting():
    assert parse_json('["\\\\", "\\"' + "[" * 30 + '"]') == ["\\", '"' + "[" * 30]


def test_broken_json_is_refused_by_line_and_column():
    with pytest.raises(InvalidInput, match="line 2, column 6: is not valid JSON"):
        parse_json('{\n"a": x}')


def test_a_field_given_twice_is_a_problem():
    assert Fields.root(parse_json('{"a": 1, "a": 2}')).problems == [Problem("a", "is given twice")]


def test_a_refusal_lists_a_bounded_number_of_problems_and_counts_the_rest():
    refusal = Refusal(Problem(f"line {n}", "bad") for n in range(1_005))
    assert str(refusal).splitlines()[-2:] == ["line 999: bad", "and 5 more"]
