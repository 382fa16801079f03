"""The console's forms, the baselines' sheets and commands take what people type."""

import io
from datetime import date

import pytest
from django.core.management import call_command

from flexledger.baselines.sheets import read_profiles, read_values
from flexledger.console.dispatch.follow_ups import RepeatTestForm
from flexledger.core.calendar import to_minute
from flexledger.core.errors import InvalidInput, RuleBroken, Unclear
from flexledger.registry import queries
from flexledger.registry.models import ParameterChange
from tests.gateway import london


def times(start, end):
    form = RepeatTestForm({"start": start, "end": end, "reason": "Agreed"})
    return (form.cleaned_data["start"], form.cleaned_data["end"]) if form.is_valid() else form.errors


def minutes(*texts):
    return tuple(to_minute(london(text)) for text in texts)


def test_a_time_alone_is_today_in_london_but_an_end_is_on_the_day_of_its_start(time_machine):
    time_machine.move_to(london("2027-07-01 00:30").timestamp(), tick=False)
    assert times("16:40", "5pm") == minutes("2027-07-01 16:40", "2027-07-01 17:00")
    assert times("yesterday 4pm", "5pm") == minutes("2027-06-30 16:00", "2027-06-30 17:00")
    assert times("01/02/2027", "24:00") == minutes("2027-02-01 00:00", "2027-02-02 00:00")


def test_an_end_is_asked_for_its_time():
    assert times("01/02/2027", "03/02/2027") == {"end": ["'03/02/2027' has no time of day; add one, such as 17:00"]}


def test_the_next_page_says_how_a_date_was_read(gateway):
    done = gateway.staff.do(ParameterChange, "set_parameters", vat_percent="21%", first_date="01/02/2027", reason="Law")
    assert "“01/02/2027” was read as Monday 1 Feb 2027." in gateway.staff.get(done.url).text
    gateway.beat("2027-01-31 23:00")
    assert queries.parameters().vat_percent == 20
    gateway.beat("2027-02-01 00:01")
    assert queries.parameters().vat_percent == 21


def test_a_profiles_dates_prove_their_order_between_its_columns():
    def read(first, last, **options):
        file = io.BytesIO(f"metering,season,import_kw,from,to\nasset,summer,1.5 kW,{first},{last}".encode())
        return read_profiles(file, method="planning-profile", decimal=None, **options)

    assert read("01/04/2026", "31/03/2027") == read("4/1/2026", "3/31/2027") == read("2026-04-01", "2027-03-31")
    assert read("01/04/2026", "01/05/2026", dates="day-first") == read(date(2026, 4, 1), date(2026, 5, 1))
    with pytest.raises(Unclear, match="day or the month first"):
        read("01/04/2026", "01/05/2026")


def test_an_overrides_end_may_drop_its_midnight_unless_no_row_has_a_time():
    def read(start, end):
        [run] = read_values(io.BytesIO(f"start,end,mw\n{start},{end},-1".encode()), decimal=None)[0].runs
        return run.start, run.end

    assert read("12/04/2026 11:30 PM", "13/04/2026") == minutes("2026-04-12 23:30", "2026-04-13 00:00")
    with pytest.raises(InvalidInput, match="end: '13/04/2026' has no time of day"):
        read("12/04/2026", "13/04/2026")


def test_a_commands_dates_are_asked_about_only_if_they_are_unclear(db):
    with pytest.raises(Unclear, match="give --dates day-first or --dates month-first"):
        call_command("export_invoices", "01/05/2026", "05/01/2026")
    with pytest.raises(RuleBroken, match="before the first day"):
        call_command("export_invoices", "01/05/2026", "05/01/2026", "--dates", "day-first")
    for given in (("01/05/2026", "05/01/2026", "--dates", "month-first"), ("01/05/2026", "31/05/2026")):
        call_command("export_invoices", *given, stdout=io.StringIO(), stderr=(said := io.StringIO()))
        assert "0 documents" in said.getvalue()
