"""The operator sets up, providers qualify, and the first of them register their assets."""

from datetime import datetime, timedelta
from itertools import count

from flexledger.baselines.operations.methods import MethodAssignment, assign_method
from flexledger.baselines.operations.nominations import NewNomination, nominate
from flexledger.core.calendar import london_date
from flexledger.demo import cast, meters, shapes
from flexledger.demo.logins import desk_of, staff
from flexledger.demo.script import Script
from flexledger.registry import queries as registry
from flexledger.registry.models import AccountRequest, Provider, SupplierRecord
from flexledger.registry.operations import accounts, qualification, suppliers, zones
from flexledger.registry.operations.asset_upload import submit_assets
from flexledger.registry.operations.parameters import set_parameters
from flexledger.registry.operations.units import NewUnit, create_unit
from flexledger.rules.identifiers import mpan_check_digit
from flexledger.rules.qualification import DOCUMENTS, Answers
from flexledger.trades.operations.changes import approve_unit_change

_OPERATOR: dict[str, str | int] = {
    "legal_name": "Example Networks plc",
    "address": "1 Grid Road\nExampleton\nZZ1 9ZZ",
    "vat_number": "GB999999973",
    "sort_code": "000002",
    "account_number": "00000100",
    "cost_centre": "FLEX",
    "ledger_code": "6100",
    "sales_ledger_code": "4100",
    "publishing": "on",
    "acceptance_hour": cast.ACCEPTANCE_HOUR,
}


def _set_up(*, now: datetime) -> None:
    by = staff("Administrator")
    set_parameters(values=_OPERATOR, reason="Opening the market", by=by, now=now)
    for document, title in DOCUMENTS.items():
        text = f"{title}\n\nA sample. The operator publishes its own text here, and each provider accepts it."
        qualification.publish_agreement(document=document, text=text, by=by, now=now)
    settings = [
        zones.ZoneSettings(
            ref=ref,
            name=area.name,
            type=area.type,
            voltage_v=area.volts,
            products=area.products,
            licence_area="Coast" if ref in ("HARBOUR", "LOUGH") else "Inland",
            grid_supply_point="Estuary" if ref in ("HARBOUR", "LOUGH") else "Ridgeway",
            constraint_trigger="Thermal, after a fault" if area.type == "dynamic" else "Thermal, at peak demand",
        )
        for ref, area in cast.ZONES.items()
    ]
    zones.set_zones(drafts=settings, by=by, now=now)
    postcodes = [
        zones.PostcodeDraft(postcode=area.postcode, hv_zone="CASTLE", lv_zone=ref)
        if area.type == "lv"
        else zones.PostcodeDraft(postcode=area.postcode, hv_zone=ref)
        for ref, area in cast.ZONES.items()
    ]
    zones.load_postcodes(drafts=postcodes, by=by, now=now)
    shapes.load(now=now)


def _number(ref: str) -> int:
    return list(cast.PROVIDERS).index(ref) + 1


def _address(number: int) -> str:
    return f"{number} Example Street\nExampleton\nZZ9 9ZZ"


def _request(*, name: str, mailbox: str, number: int, now: datetime) -> None:
    contact = accounts.Contact(name="Flexibility desk", email=f"{mailbox}@example.org")
    application = accounts.Application(
        company_name=name, company_number=f"{number:08d}", address=_address(number), contact=contact
    )
    accounts.request_account(application=application, now=now)


def _apply(*, ref: str, now: datetime) -> None:
    _request(name=cast.PROVIDERS[ref], mailbox=ref, number=_number(ref), now=now)


def _open_account(*, ref: str, now: datetime) -> None:
    request = AccountRequest.objects.get(applicant__company_name=cast.PROVIDERS[ref])
    accounts.approve_account(request=request, ref=ref, by=staff("Market"), now=now)


def _answer(*, ref: str, now: datetime) -> None:
    provider = registry.provider(ref)
    by = desk_of(provider.id)
    qualification.answer_pin(
        provider=provider, name=provider.name, company_number=provider.company_number, by=by, now=now
    )
    answers = Answers(
        will_build_api=True,
        can_send_metering=True,
        response_minutes=10,
        hold_minutes=120,
        mandatory_exclusion_applies=False,
        discretionary_exclusion_applies=ref == "demo-farms",
        accepts_confidentiality=True,
    )
    qualification.answer_pqq(provider=provider, answers=answers, by=by, now=now)


def _send_details(*, ref: str, account: int = 0, now: datetime) -> None:
    provider = registry.provider(ref)
    supplier = suppliers.Supplier(
        vat_number="GB123456782",
        address=_address(_number(ref)),
        remittance_email=f"{ref}-accounts@example.org",
        account_name=provider.name,
        sort_code="000001",
        account_number=f"{account:04d}{_number(ref):04d}",
    )
    suppliers.submit_details(provider=provider, supplier=supplier, by=desk_of(provider.id), now=now)


def _sign(*, ref: str, now: datetime) -> None:
    provider = registry.provider(ref)
    by = desk_of(provider.id)
    for document in DOCUMENTS:
        qualification.accept_agreement(provider=provider, document=document, version=1, by=by, now=now)
    _send_details(ref=ref, now=now)


def _award_contract(*, ref: str, now: datetime) -> None:
    record = SupplierRecord.objects.select_related("provider").get(provider__ref=ref)
    qualification.award_contract(provider=record.provider, details_id=record.id, by=staff("Market"), now=now)


def _suspend(*, ref: str, now: datetime) -> None:
    reason = "Its public liability insurance has lapsed"
    provider, status = registry.provider(ref), Provider.Status.SUSPENDED
    qualification.change_status(provider=provider, status=status, reason=reason, by=staff("Market"), now=now)


def _asset(site: cast.Site, number: int, *, meter: int) -> dict[str, str]:
    core = f"99{meter:010d}"
    return {
        "ref": f"{site.name.lower().replace(' ', '-')}-{number}",
        "postcode": cast.ZONES[site.zone].postcode,
        "meter_points": f"{core}{mpan_check_digit(core)}",
        "technology": site.technology,
        "scale": "domestic" if site.is_domestic else "commercial",
        "metering": "asset",
        "capacity_kw": str(site.capacity_kw // site.assets),
    }


def _submit(provider: Provider, assets: list[dict[str, str]], now: datetime) -> None:
    records = [(asset["ref"], asset) for asset in assets]
    submit_assets(provider=provider, records=records, by=desk_of(provider.id), now=now)


def _register_sites(*, ref: str, now: datetime) -> None:
    provider, market, meter = registry.provider(ref), staff("Market"), count(_number(ref) * 10_000)
    by = desk_of(provider.id)
    own = {
        site: [_asset(site, number + 1, meter=next(meter)) for number in range(site.assets)]
        for site in cast.SITES.values()
        if site.provider == ref
    }
    _submit(provider, [asset for assets in own.values() for asset in assets], now)
    for site, assets in own.items():
        refs = [asset["ref"] for asset in assets]
        new = NewUnit(name=site.name, zone=site.zone, minutes=site.minutes, assets=refs)
        unit = create_unit(provider=provider, new=new, by=by, now=now)
        if not site.is_domestic:
            approve_unit_change(change=unit.changes.get(), by=market, now=now)
        if site.idle_kw >= 0 or site == cast.FOUNDRY:
            continue
        if site.is_domestic:
            reason, day = "The provider forecasts its own fleet", london_date(now)
            assignment = MethodAssignment(method="nomination", from_date=day, reason=reason)
            assign_method(unit=unit, assignment=assignment, by=market, now=now)
        nominate(unit=unit, nomination=NewNomination(template=meters.usual_day_w(site).tolist() * 7), by=by, now=now)


def _submit_doubtful_asset(*, now: datetime) -> None:
    site = cast.Site("Marina battery", cast.STORAGE, "HARBOUR", "battery", 500)
    asset = _asset(site, 1, meter=1) | {"conflicts": "It has a frequency response contract on weekday evenings"}
    _submit(registry.provider(site.provider), [asset], now)


_STAGES = (_apply, _open_account, _answer, _sign, _award_contract)


def _qualify(script: Script, ref: str, *, stages: int = len(_STAGES), from_at: datetime) -> None:
    """A stage a day."""
    for day, stage in enumerate(_STAGES[:stages]):
        script.at(from_at + timedelta(days=day, minutes=17 * _number(ref)), stage, ref=ref)


def write(script: Script) -> None:
    opens_at = script.since + timedelta(hours=9)
    script.at(opens_at, _set_up)
    for ref in cast.TRADERS:
        _qualify(script, ref, from_at=opens_at)
        script.at(opens_at + timedelta(days=7, minutes=23 * _number(ref)), _register_sites, ref=ref)

    _qualify(script, "demo-aggregator", from_at=script.days_ago(60, 9))
    script.at(script.days_ago(12, 14), _suspend, ref="demo-aggregator")
    _qualify(script, "demo-buses", from_at=script.days_ago(8, 9))  # Still in its standstill.
    _qualify(script, "demo-heat", stages=4, from_at=script.days_ago(6, 9))
    _qualify(script, "demo-farms", stages=3, from_at=script.days_ago(4, 9))
    _qualify(script, "demo-campus", stages=2, from_at=script.days_ago(3, 9))
    script.at(script.days_ago(1, 15), _request, name="Example Data Centres Ltd", mailbox="data-centres", number=99)
    script.at(script.days_ago(2, 11), _send_details, ref=cast.ENGINES, account=1)
    script.at(script.days_ago(1, 10), _submit_doubtful_asset)
