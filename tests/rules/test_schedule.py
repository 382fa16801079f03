from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.core.calendar import Span, merge
from flexledger.rules.dispatch.limits import Allowance, Group
from flexledger.rules.dispatch.schedule import Planner
from flexledger.rules.payments.case import Window

WEEK = Span(10_080, 20_160)


def minutes(least, most):
    return st.none() | st.integers(least, most)


@settings(max_examples=300)
@given(
    shapes=st.lists(st.tuples(st.integers(0, 4), st.integers(1, 8)), min_size=1, max_size=8),
    least=st.integers(1, 120),
    longest=minutes(30, 300),
    rest=minutes(0, 200),
    weekly=minutes(30, 900),
    step=st.sampled_from([1, 30]),
)
def test_scheduled_runs_break_no_limit_and_are_whole_where_no_limit_binds(shapes, least, longest, rest, weekly, step):
    free, at = [], WEEK.start
    for gap, length in shapes:
        free.append(Span(at + 30 * gap, at := at + 30 * (gap + length)))
    group = Group(
        id=1,
        price_e4=0,
        windows=[Window(*span, 1, 0) for span in free],
        min_run_minutes=least,
        max_run_minutes=longest,
        recovery_minutes=rest,
        allowances=[Allowance(WEEK, weekly)] if weekly else [],
    )

    def is_allowed(runs):
        lengths = [end - start for start, end in runs]
        return (
            all(least <= length <= (longest or length) for length in lengths)
            and sum(lengths) <= (weekly or sum(lengths))
            and all(later[0] - earlier[1] >= (rest or 0) for earlier, later in pairwise(runs))
        )

    planner, runs = Planner(group, taken=[], step=step, period=30), []
    for span in free:
        own = planner.runs_in(span)
        assert all(span.start <= start < end <= span.end and not start % step and not end % step for start, end in own)
        runs += own
    assert is_allowed(merge(runs))
    if is_allowed(merge(free)):
        assert runs == free
