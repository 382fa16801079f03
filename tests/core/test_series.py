from hypothesis import given
from hypothesis import strategies as st

from flexledger.core.series import GAP, Run, Series


@st.composite
def series(draw):
    """A series, and the same thing as a plain mapping of minutes."""
    runs, plain, at = [], {}, 0
    for _ in range(draw(st.integers(0, 4))):
        at += draw(st.integers(0, 9))
        minutes, values = draw(st.sampled_from([1, 3, 30])), draw(st.lists(st.none() | st.integers(0, 2), max_size=4))
        runs.append(Run.of(at, minutes, values))
        for value in values:
            plain |= {} if value is None else dict.fromkeys(range(at, at + minutes), value)
            at += minutes
    return Series(runs), plain


def as_mapping(made):
    return {minute: value for minute, value in enumerate(made.by_minute(0, 600).tolist()) if value != GAP}


@given(series(), st.integers(-5, 100), st.integers(1, 70))
def test_any_span_reads_minute_by_minute_and_can_be_cut_out(pair, start, length):
    made, plain = pair
    span = range(start, start + length)
    assert made.by_minute(span.start, span.stop).tolist() == [plain.get(minute, GAP) for minute in span]
    assert as_mapping(made.within([(span.start, span.stop)])) == {m: v for m, v in plain.items() if m in span}


@given(series(), series())
def test_two_series_combine_and_compare_as_their_minutes_do(first, second):
    (one, ours), (other, theirs) = first, second
    assert as_mapping(one.over(other)) == theirs | ours
    assert as_mapping(one.outside(other)) == {m: v for m, v in ours.items() if m not in theirs}
    assert one.first_difference(other) == min((m for m in ours if theirs.get(m, ours[m]) != ours[m]), default=None)
