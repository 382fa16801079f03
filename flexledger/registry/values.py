"""The kinds of value that describe providers, their people and keys, zones and units."""

import re
from collections.abc import Collection
from typing import Annotated, Any, Literal

from django.core.exceptions import ValidationError
from django.db.models import EmailField

from flexledger.core import typed
from flexledger.core.documents import parse_whole
from flexledger.core.errors import quote
from flexledger.core.inputs import Format
from flexledger.core.power import RESOLUTIONS, format_kv, parse_kv
from flexledger.core.text import parse_text
from flexledger.core.values import choice, text, whole
from flexledger.registry import provider_roles, scopes
from flexledger.rules.identifiers import parse_postcode, parse_uk_vat_number, parse_vat_number
from flexledger.rules.products import PRODUCTS, ZONE_TYPES
from flexledger.rules.qualification import DOCUMENTS

MAX_EMAIL_LENGTH = 254
MAX_OVERLAP_HOURS = 720


def as_stored_in(field: Any) -> Format:
    """Whatever a model's field accepts, refused in Django's own words."""

    def parse(value: object) -> object:
        try:
            return field.clean(value, None)
        except ValidationError as error:
            raise ValueError(" ".join(error.messages)) from None

    return Format(parse)


def _digits(length: int) -> Format:
    def parse(value: object) -> str:
        if not isinstance(value, str) or not re.fullmatch(rf"[0-9]{{{length}}}", digits := re.sub(r"[ -]", "", value)):
            raise ValueError(f"{quote(value)} is not {'' if isinstance(value, str) else 'text of '}{length} digits")
        return digits

    return Format(parse)


def _parse_resolution(value: object) -> int:
    if (minutes := parse_whole(value)) not in RESOLUTIONS:
        raise ValueError(f"{quote(value)} is not 1 or 30")
    return minutes


Blank = Literal[""]
"""Write it first, as in `Blank | Phone`, since a refusal gives the last choice's cause."""

Email = Annotated[str, text(MAX_EMAIL_LENGTH), as_stored_in(EmailField())]
Phone = Annotated[str, text(40)]
Address = Annotated[str, text(500, lines=True)]
CompanyNumber = Annotated[str, text(20)]
VatNumber = Annotated[str, Format(parse_vat_number)]
UkVatNumber = Annotated[str, Format(parse_uk_vat_number)]
SortCode = Annotated[str, _digits(6)]
AccountNumber = Annotated[str, _digits(8)]

Document = Annotated[str, choice(DOCUMENTS, "document")]
AgreementText = Annotated[str, Format(lambda value: parse_text(value.expandtabs(4), longest=500_000, lines=True))]
Version = Annotated[int, Format(parse_whole)]
"""It is never stored: any but the current one is refused."""

Token = Annotated[str, text()]
"""A key's prefix or a link's secret, which is only looked up."""
Scopes = Annotated[Collection[Annotated[str, choice(scopes.ALL, "scope")]], Format(scopes.in_order)]
Roles = Annotated[Collection[Annotated[str, choice(provider_roles.Role, "role")]], Format(provider_roles.in_order)]
OverlapHours = Annotated[int, whole(0, MAX_OVERLAP_HOURS)]

FullPostcode = Annotated[str, Format(parse_postcode)]
ZoneType = Annotated[str, choice(ZONE_TYPES, "type of zone")]
ProductCode = Annotated[str, choice(PRODUCTS, "product")]
Volts = Annotated[int, Format(parse_kv, format_kv, typed.kilovolts)]
"""Typed in kV."""
Resolution = Annotated[int, Format(_parse_resolution)]
"""How many minutes a reading lasts."""
