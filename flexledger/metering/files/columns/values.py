"""Which columns hold the readings: one, or one for import and one for export. Either may be a day's run of columns."""

import re
from collections.abc import Callable

from flexledger.core.errors import InvalidInput, quote
from flexledger.metering.files.columns import flags, headings
from flexledger.metering.files.columns.header import Header
from flexledger.metering.files.columns.headings import QUANTITIES, said_by, vocabulary, words
from flexledger.metering.files.columns.labels import PERIODS_IN_A_DAY, Run
from flexledger.metering.files.columns.others import names_an_owner
from flexledger.metering.files.conventions import Conventions
from flexledger.metering.files.roles import VALUES, Role

_INWARD = vocabulary("consumption consumed usage")
_OUTWARD = vocabulary("discharge discharged returned")


def not_electricity(what: str) -> InvalidInput:
    read = "as active power or energy in W, kW, MW, Wh, kWh or MWh"
    return InvalidInput(f"{what}; only electricity is read, {read}, and never pence, gas or reactive power")


def find_day_runs(header: Header, given: Conventions) -> list[Run]:
    """The runs that hold the readings, if a row is a day. Any run of flags is marked as such."""
    if (firsts := header.having(Role.HALF_HOURS)) and not header.run_of(firsts[0]):
        return [_unlabelled_run(header, firsts[0])]
    named = [run for run in header.runs if header.named.get(run.columns[0]) in VALUES]
    free = [run for run in header.runs if run.columns[0] not in header.roles]
    numeric = [run for run in free if not _holds_flags(header, run)]
    if not named and ((is_named := header.having(*VALUES)) or _has_another_value(header)):
        # Beside a column of readings, numbered columns that do not make a day are something else, such as cells.
        numeric = [run for run in numeric if not is_named and (run.is_timed or len(run.marks) in PERIODS_IN_A_DAY)]
    if not named and not numeric:
        return []
    header.take(Role.FLAG, (index for run in free if _holds_flags(header, run) for index in run.columns))
    firsts = _choose(header, [run.columns[0] for run in named or numeric], given, is_named=bool(named))
    chosen = [run for run in header.runs if run.columns[0] in firsts]
    if chosen[0].marks != chosen[-1].marks:
        raise InvalidInput("has columns of import and of export that are not for the same times")
    for run in chosen:
        _take(header, run.columns, is_pair=len(chosen) > 1)
    return chosen


def _holds_flags(header: Header, run: Run) -> bool:
    contents = [header.contents[index] for index in run.columns]
    has_words = sum(each.has_words for each in contents) > sum(each.has_numbers for each in contents)
    return has_words or flags.is_flag_heading(run.name) or bool(words(run.name) & {"status", "code"})


def _has_another_value(header: Header) -> bool:
    others = (header.headings[index] for index in header.free() if not header.run_of(index))
    return any(headings.sounds_like_readings(heading) and "total" not in words(heading) for heading in others)


def _unlabelled_run(header: Header, first: int) -> Run:
    columns = [first]
    while (index := columns[-1] + 1) in header.free() and not header.contents[index].has_words:
        columns.append(index)
    if len(columns) not in PERIODS_IN_A_DAY:
        cause = f"has {len(columns):,} columns of numbers from {header.shown([first])}, but a day has 48 half hours"
        raise header.ask(cause, "any total after them as ignore")
    header.take(Role.HALF_HOURS, columns)
    header.add_run(run := Run("", False, columns, list(range(1, len(columns) + 1))))
    return run


def find_values(header: Header, given: Conventions) -> list[int]:
    """For a file with one time in each row."""
    if named := header.having(*VALUES):
        found = _choose(header, named, given, is_named=True)
    else:
        free = [i for i in header.free() if not names_an_owner(header.headings[i]) and _may_be_values(header, i)]
        # If no column shows a number, the likeliest is better refused row by row.
        numeric = [index for index in free if not header.contents[index].has_words] or free
        found = _choose(header, numeric, given, is_named=False)
    for index in found:
        _take(header, [index], is_pair=len(found) > 1)
    return found


def _may_be_values(header: Header, index: int) -> bool:
    contents, heading = header.contents[index], header.headings[index]
    has_periods = headings.is_period(heading) and not any(
        re.search(r"[.,][0-9]*[1-9]", text) for text in contents.texts
    )
    return not (contents.has_mpans or contents.kind_of_time or has_periods) and bool(heading or contents.texts)


def _take(header: Header, columns: list[int], *, is_pair: bool) -> None:
    if columns[0] not in header.named:
        header.take(Role(said_by(header.says(columns[0])).positive or "") if is_pair else Role.VALUE, columns)


def _sign(header: Header, index: int) -> str | None:
    named = header.named.get(index)
    return named if named in (Role.IMPORT, Role.EXPORT) else said_by(header.says(index)).positive


def _is_pair(header: Header, found: list[int]) -> bool:
    return len(found) == 2 and {_sign(header, index) for index in found} == {"import", "export"}


def _choose(header: Header, candidates: list[int], given: Conventions, *, is_named: bool) -> list[int]:
    """One column, or one of import and one of export."""
    wrong = [index for index in candidates if not said_by(header.says_of_values(index)).is_read]
    if wrong and (is_named or wrong == candidates):
        raise not_electricity(f"has its values under {quote(header.says_of_values(wrong[0]))}")
    found = candidates if is_named else _likeliest(header, candidates, wrong, given)
    if len(found) == 1 or _is_pair(header, found):
        return found
    if is_named:
        cause = f"cannot have its readings in all of {header.shown(found)}"
        raise header.ask(cause, "one as value, or one as import and one as export")
    shown = header.shown(found or candidates or range(len(header.headings)))
    advice = "the one with the meter's whole flow as value, or two as import and export"
    raise header.ask(f"does not show which column holds the readings ({shown})", advice)


def _narrowed(found: list[int], *tests: Callable[[int], object]) -> list[int]:
    """Those that pass each test in turn. A test that none passes is skipped."""
    for test in tests:
        found = list(filter(test, found)) or found
    return found


def _likeliest(header: Header, candidates: list[int], wrong: list[int], given: Conventions) -> list[int]:
    """Import and export are the meter's whole flow, so together they win over any other column."""
    numeric = _narrowed(candidates, lambda index: header.contents[index].has_numbers)
    eligible = [
        index
        for index in candidates
        if headings.sounds_like_readings(header.says(index))
        or (header.run_of(index) and index not in wrong)
        or (numeric == [index] and headings.could_hold_readings(header.says(index)))
    ]
    gross = [index for index in eligible if "net" not in words(header.says(index))]
    for among in (gross, eligible):
        imports, exports = ([index for index in among if _sign(header, index) == sign] for sign in ("import", "export"))
        if imports and exports:
            return sorted(_preferred(header, imports, given) + _preferred(header, exports, given))
    found = _preferred(header, eligible, given)
    # The other way's flow must not be dropped merely because its heading is the vaguer.
    others = [index for index in numeric if index not in wrong and header.contents[index].has_numbers]
    if any(_flows_out(header, index) for index in found):
        others = [index for index in others if words(header.says(index)) & _INWARD]
    else:
        others = [
            index for index in others if _flows_out(header, index) and headings.could_hold_readings(header.says(index))
        ]
    return sorted({*found, *others}) if found else []


def _flows_out(header: Header, index: int) -> bool:
    return _sign(header, index) == "export" or bool(words(header.says(index)) & _OUTWARD)


def _preferred(header: Header, found: list[int], given: Conventions) -> list[int]:
    """Among columns that may give the same flow in several ways, such as in kW, in kWh and as a running total."""
    said = {index: said_by(header.says_of_values(index)) for index in found}
    wants_a_total = given.readings == "running-total"
    has_usage = any(words(header.says(index)) & _INWARD for index in found)
    return _narrowed(
        found,
        lambda index: said[index].is_running_total == wants_a_total,
        lambda index: headings.hints_at_a_total(header.says(index)) == wants_a_total or not has_usage,
        lambda index: not words(header.says(index)) & {"max", "maximum"},
        lambda index: given.quantity and said[index].quantity == given.quantity,
        lambda index: words(header.says(index)) & (QUANTITIES - {"w", "wh"}),
        lambda index: words(header.says(index)) & QUANTITIES,
    )
