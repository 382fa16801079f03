"""Opportunities as staff type them, into a sheet or the form."""

import csv
import io
import json
from datetime import date, time

import pytest
import xlsxwriter
from django.core.management import call_command

from flexledger.core.errors import InvalidInput, Unclear
from flexledger.trades.formats.opportunities import read_document, read_file
from flexledger.trades.models import Opportunity
from tests.gateway import london, opportunity, upload
from tests.trades.test_selection_by_hand import key

ROW = {name: value for name, value in opportunity().items() if name != "windows"}
ROW |= {"window": "W1", "days": "mon-fri", "start": "16:00", "end": "18:00", "target_mw": "1"}
DATES = ("opens_at", "closes_at", "accepts_at", "start_date", "end_date")


def sheet(*rows, delimiter=",", **changes):
    writer = csv.DictWriter(text := io.StringIO(), [*ROW | changes], delimiter=delimiter)
    writer.writeheader()
    writer.writerows([ROW | changes, *rows])
    return text.getvalue()


def read(content, **options):
    [draft], _ = read_file(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options)
    return draft.terms


def clean(**changes):
    return read_document([opportunity(**changes)])[0].terms


def dates(*texts):
    return dict(zip(DATES, texts, strict=True))


@pytest.mark.parametrize(
    "changes",
    [
        dates("01/02/2026 09:00", "02/03/2026 17:00", "09/03/2026 17:00", "01/04/2026", "30/04/2026"),
        dates("2/1/2026 9:00 AM", "3/2/2026 5:00 PM", "3/9/2026 5:00 PM", "4/1/2026", "4/30/2026"),
        dates("1 Feb 2026 9am", "Monday 2nd March 2026, 5pm", "09-Mar-26 17.00", "April 1, 2026", "30-Apr-26"),
        {"availability_ceiling": "£20.00", "utilisation_ceiling": "£500/MWh", "expected_utilisation": "10%"},
        {"product": "Dynamic", "days": "Monday,Tuesday,Wednesday,Thursday,Friday", "start": "16:00:00"},
        {"days": "Weekdays", "start": "4pm", "end": "6 PM", "target_mw": "1000 kW", "window": '"W1 "'},
        {"maximum_mwh": "n/a", "least_response_kw": "-"},
    ],
)
def test_a_sheet_as_typed_sets_what_the_clean_document_does(changes):
    assert read(sheet(**changes)) == clean()


@pytest.mark.parametrize(("typed", "delimiter"), [("£1,329.50", ","), ("£1.329,50", ";"), ("1,329.50 per MWh", ",")])
def test_a_ceiling_keeps_its_thousands(typed, delimiter):
    content = sheet(utilisation_ceiling=typed, expected_utilisation="10%", delimiter=delimiter)
    assert read(content) == clean(utilisation_ceiling="1329.5")


@pytest.mark.parametrize("typed", ["£1.250", "1.250/MWh", "1.250 per MWh"])
def test_a_ceiling_beside_decimal_commas_is_never_read_as_a_pound_and_a_bit(typed):
    content = sheet(utilisation_ceiling=typed, availability_ceiling="£12,5", expected_utilisation="10%", delimiter=";")
    assert read(content, decimal="comma").utilisation_ceiling_e4 == 12_500_000
    with pytest.raises(Unclear, match="decimal mark"):
        read(content)


@pytest.mark.parametrize("title", ["[Draft] winter tender", "[Draft],,,", "{v2}"])
def test_a_title_in_brackets_is_not_taken_for_json(title):
    assert read(f"{title}\n{sheet()}") == read(json.dumps([opportunity()], indent=1)) == clean()
    with pytest.raises(InvalidInput, match="is not valid JSON"):
        read("[{ref: 1}]\n")


def test_a_later_row_may_spell_its_trades_cell_another_way_but_not_change_it():
    later = {"ref": "T", "start": "08:00", "end": "09:00", "target_mw": "1"}
    assert len(read(sheet(later | {"utilisation_ceiling": "£500.00", "start_date": "1 Apr 2026"})).periods) == 2
    with pytest.raises(InvalidInput, match="line 3, utilisation_ceiling: differs from line 2"):
        read(sheet(later | {"utilisation_ceiling": "£50"}))


def test_a_sheet_may_have_the_headings_of_published_trades_and_each_column_is_accounted_for(gateway, tmp_path):
    content = (
        "Trade ID,CMZ Code,Flexibility Product,Trade Open Date,Trade Close Date,Results due,Delivery Start Date,"
        "Delivery End Date,Availability ceiling (£/MW/h),Utilisation ceiling (£/MWh),Expected utilisation (%),"
        "Service Days,Delivery Start Time,Delivery End Time,Tendered Capacity [kW]\n"
        "T,DYN,Dynamic,1/2/2026 9:00,2/3/2026 17:00,9/3/2026 17:00,1/4/2026,30/4/2026,20,500,10,weekdays,4pm,6pm,1000\n"
    )
    page = gateway.staff.get(gateway.staff.load(Opportunity, content).url).text
    assert Opportunity.objects.get().terms == clean()
    (path := tmp_path / "trades.csv").write_text(content)
    call_command("import_opportunities", str(path), stdout=io.StringIO(), stderr=(said := io.StringIO()))
    assert "read as target_mw, from kW" in page
    assert "Column 'Trade Close Date': read as closes_at" in said.getvalue()


def workbook(**changes):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"default_date_format": "dd/mm/yyyy hh:mm"}) as book:
        page = book.add_worksheet()
        page.write_row(0, 0, [*ROW | changes])
        page.write_row(1, 0, [*(ROW | changes).values()])
    return file.getvalue()


def test_a_closing_date_is_asked_for_its_time_in_a_workbook_too():
    cells = {
        "start_date": date(2026, 4, 1),
        "start": time(16),
        "closes_at": london("2026-03-02 17:00").replace(tzinfo=None),
    }
    assert read(workbook(**cells)) == clean()
    assert read(sheet(opens_at="1 Feb 2026")).opens_at == london("2026-02-01 00:00")
    for content in (sheet(closes_at="2 March 2026"), workbook(closes_at=date(2026, 3, 2))):
        with pytest.raises(InvalidInput, match=r"2, closes_at: '.*' has no time of day; add one"):
            read(content)


def test_unclear_dates_are_asked_about_by_the_command_and_the_page(gateway, tmp_path):
    unclear = sheet(**dates("01/02/2026 09:00", "02/03/2026 17:00", "09/03/2026 17:00", "01/04/2026", "01/05/2026"))
    (path := tmp_path / "trades.csv").write_text(unclear)
    with pytest.raises(Unclear, match="give --dates day-first or --dates month-first"):
        call_command("import_opportunities", str(path))
    [asked] = gateway.staff.attempt(Opportunity, "load", file=upload(unclear)).context["form"].errors["dates"]
    assert asked.endswith("01/02/2026 has the day or the month first; choose day first or month first")
    gateway.staff.do(Opportunity, "load", file=upload(unclear), dates="day-first")
    assert Opportunity.objects.get().terms == clean(end_date="2026-05-01")
    call_command("import_opportunities", str(path), "--dates", "day-first", stdout=(said := io.StringIO()))
    assert "0 were new or changed" in said.getvalue()


def test_a_ceiling_of_nothing_is_no_ceiling_only_where_the_product_has_no_such_price(gateway):
    sustain = {"product": "sustain", "zone": "SEC"}
    for nothing in ("0", "£0.00", "£ -"):
        assert read(sheet(**sustain, availability_ceiling=nothing)) == clean(**sustain, availability_ceiling=None)
    assert read(sheet(availability_ceiling="0")).availability_ceiling_e4 == 0
    assert "has no availability_ceiling" in gateway.staff.refused(Opportunity, "load", file=upload(sheet(**sustain)))


def test_the_form_reads_the_day_first_and_says_what_it_read(gateway):
    values = ROW | dates("16:40", "02/03/26 5pm", "09/03/2026 17:00", "01/04/2026", "01/05/2026")
    values |= {"utilisation_ceiling": "£1,329.50", "expected_utilisation": "10%", "parameters": "grace_factor=10%"}
    values |= {"direction": "demand-down", "term": "long-term", "periods": "W1\t\tMon,Tue,Wed-Fri\t4pm\t6pm\t\t1\t"}
    page = gateway.staff.get(gateway.staff.do(Opportunity, "set_one", **values).url).text
    assert "from 5 Jan 2026 16:40 GMT to 2 Mar 2026 17:00 GMT" in page
    assert "from 1 Apr 2026 to 1 May 2026" in page
    meant = {"opens_at": "2026-01-05 16:40", "end_date": "2026-05-01", "utilisation_ceiling": "1329.5"}
    assert Opportunity.objects.get().terms == clean(**meant, parameters={"grace_factor": "0.1"})


@pytest.mark.once
def test_a_window_with_a_slash_and_a_comma_is_bid_for_chosen_and_paid(gateway, traders):
    period = (window := "Summer, 2026/2027") + "@16:00"
    morning = {"ref": "T", "window": window, "days": "weekdays", "start": "8am", "end": "9am", "target_mw": "1"}
    gateway.staff.load(Opportunity, sheet(morning, window=window))
    trade, south = Opportunity.objects.get(), traders[1]
    assert [each["id"] for each in south.get("opportunities/T/")["periods"]] == [period, f"{window}@08:00"]
    for api, price in zip(traders, ("10", "15"), strict=True):
        assert api.bid("T", api.unit, availability_price=price, periods=[period]).status_code == 200
    gateway.beat(trade.closes_at)
    swap = {"accept": [key("south")], "reject": [key("north")], "reason": "Network works"}
    gateway.staff.do(trade, "change_selection", periods=f"{period}, {period}", **swap)
    gateway.staff.do(trade, "confirm")
    assert period in gateway.staff.read(trade)
    gateway.beat("2026-05-01 06:00")
    assert south.get("statements/2026-04/")["total"] == "660.00"  # 44 hours of 1 MW at £15.
