from dataclasses import dataclass
from datetime import datetime

from django.conf import settings
from django.contrib.auth.models import User
from django.urls import reverse

from flexledger.access.history import name_of
from flexledger.access.models import SetUpCheck
from flexledger.console.base.parts import Section, badge, link_to
from flexledger.core.calendar import london_text
from flexledger.core.text import count
from flexledger.output import mail
from flexledger.registry import queries
from flexledger.registry.models import Agreement, Zone
from flexledger.registry.parameter_labels import described
from flexledger.registry.parameters import OperatorParameters
from flexledger.registry.queries.qualification import documents_needed
from flexledger.rules.identifiers import is_uk_vat_number

DEFAULTS, EMAIL = "defaults", "email"
MAY_SET_UP = "registry.add_parameterchange"


@dataclass(frozen=True)
class Item:
    title: str
    is_done: bool
    note: str
    route: str


def mail_server() -> str:
    return f"{settings.EMAIL_HOST}:{settings.EMAIL_PORT}, from {settings.DEFAULT_FROM_EMAIL}"


def record(item: str, *, subject: str = "", by: User, now: datetime) -> None:
    SetUpCheck.objects.update_or_create(item=item, defaults={"subject": subject, "by": by, "made_at": now})


def items() -> list[Item]:
    parameters, checks = queries.parameters(), SetUpCheck.objects.select_related("by").in_bulk()
    return [
        _identity(parameters),
        _defaults(parameters, checks.get(DEFAULTS)),
        _email(checks.get(EMAIL)),
        _colleague(),
        _agreements(),
        _zones(),
    ]


def _signed(check: SetUpCheck) -> str:
    return f"by {name_of(check.by)} on {london_text(check.made_at)}"


def _identity(parameters: OperatorParameters) -> Item:
    number = "a valid UK VAT number" if parameters.vat_number else "VAT number"
    values = {
        "legal name": parameters.legal_name,
        "address": parameters.address,
        number: is_uk_vat_number(parameters.vat_number),
    }
    missing = ", ".join(name for name, value in values.items() if not value)
    note = (
        f"Invoices need them. Missing: {missing}." if missing else f"{parameters.legal_name}, {parameters.vat_number}"
    )
    return Item("Legal name, address and VAT number", not missing, note, "set-up-operator")


def _defaults(parameters: OperatorParameters, check: SetUpCheck | None) -> Item:
    values = described({"bank_holidays": parameters.holiday_region, "baseline_table": parameters.baseline_table})
    note = f"{values}. Confirmed {_signed(check)}." if check else f"Nobody has confirmed these. {values}."
    return Item("Holiday region and baseline table", bool(check), note, "set-up-operator")


def _email(check: SetUpCheck | None) -> Item:
    if check and mail.is_set_up() and check.subject == mail_server():
        return Item("Test email", True, f"Sent {_signed(check)}.", "set-up-email")
    note = "None has been sent through this mail server." if mail.is_set_up() else "No mail server is set."
    return Item("Test email", False, note, "set-up-email")


def _colleague() -> Item:
    number = User.objects.filter(is_active=True, is_staff=True, last_login__isnull=False).count()
    note = f"Amendments and changes of bank need two people. {number:,} {'has' if number == 1 else 'have'} signed in."
    return Item("A second member of staff", number > 1, note, "admin:auth_user_changelist")


def _agreements() -> Item:
    published = set(Agreement.objects.filter(is_current=True).values_list("document", flat=True))
    missing = "; ".join(title for document, title in documents_needed().items() if document not in published)
    note = (
        f"Someone with the Market role publishes them. Missing: {missing}."
        if missing
        else "All that are needed are published."
    )
    return Item("Agreements", not missing, note, "admin:registry_agreement_changelist")


def _zones() -> Item:
    number = Zone.objects.count()
    note = f"{count(number, 'zone')}." if number else "Someone with the Market role loads them."
    return Item("Zones", bool(number), note, "admin:registry_zone_changelist")


def section(found: list[Item], *, with_links: bool = True) -> Section:
    rows = [
        [
            link_to(reverse(item.route), item.title) if with_links else item.title,
            badge("Done", "good") if item.is_done else badge("To do", "warning"),
            item.note,
        ]
        for item in found
    ]
    title = f"Set-up: {sum(item.is_done for item in found)} of {len(found)} done"
    return Section(title, ["Step", "State", "Details"], rows, left=3)


def unfinished() -> Section | None:
    found = items()
    return None if all(item.is_done for item in found) else section(found)
