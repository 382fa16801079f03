import msgspec

from flexledger.console.settings import parameters as parameter_pages
from flexledger.console.settings.parameters import ParameterChangeAdmin, ParametersForm
from flexledger.eventlog.operations import rebuild
from flexledger.registry.models import ParameterChange
from flexledger.registry.parameter_labels import LABELS
from flexledger.registry.parameters import OperatorParameters
from flexledger.registry.queries import parameters


def change(gateway, **values):
    gateway.staff.do(ParameterChange, "set_parameters", reason="Policy", **values)
    return ParameterChange.objects.latest("id")


def test_every_parameter_has_a_place_on_the_form():
    assert set(LABELS) == {field.name for field in msgspec.structs.fields(OperatorParameters)}


def test_a_dated_change_applies_as_its_london_day_starts_and_overrules_what_was_set_meanwhile(gateway):
    plan = change(gateway, vat_percent=21, first_date="2026-04-01")
    change(gateway, vat_percent=19, query_days=10)
    gateway.beat("2026-03-31 23:59")
    assert parameters().vat_percent == 19
    gateway.beat("2026-04-01 00:00")
    assert (parameters().vat_percent, parameters().query_days) == (21, 10)
    assert "VAT, %: 21" in gateway.staff.read(plan)
    assert "no longer waiting" in gateway.staff.refused(plan, "cancel", reason="Too late")
    rebuild()
    assert parameters().vat_percent == 21


def test_a_cancelled_change_never_applies(gateway):
    gateway.staff.do(change(gateway, vat_percent=21, first_date="2026-04-01"), "cancel", reason="Budget")
    gateway.beat("2026-04-02 00:00")
    assert parameters().vat_percent == 20


def test_a_date_that_has_begun_is_refused_beside_its_field(gateway):
    page = gateway.staff.attempt(ParameterChange, "set_parameters", query_days=9, first_date="2026-01-05", reason="x")
    assert list(page.context["form"].errors) == ["first_date"]
    assert not ParameterChange.objects.exists()


def test_a_stale_form_cannot_undo_a_colleagues_change(gateway):
    change(gateway, query_days=10)
    assert "have changed since" in gateway.staff.refused(
        ParameterChange, "set_parameters", seen=0, query_days=14, payment_days=30, reason="Terms"
    )
    assert (parameters().query_days, parameters().payment_days) == (10, 60)


def test_the_parameters_pages_can_still_be_imported_from_the_zones():
    assert ParameterChangeAdmin is parameter_pages.ParameterChangeAdmin
    assert ParametersForm is parameter_pages.ParametersForm
