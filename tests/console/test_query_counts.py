"""No page of the admin asks the database more, or grows without bound, as the market grows."""

from collections import Counter
from typing import NamedTuple
from unittest.mock import patch

import pytest
from django.contrib import admin
from django.contrib.contenttypes.models import ContentType
from django.db import connection
from django.urls import reverse

from flexledger.baselines.models import Baseline
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.metering.models import AssetDay, UnitDay
from flexledger.registry.models import Provider
from flexledger.settlement.models import Bill, QueryMessage
from tests.cloning import Cloner, tables

FEW, MANY = 10, 1_000
MOST_ADDED = 120
"""Of any one of these, between the two sizes."""
ITEMS = ("<tr", "<option", "<li", "fl-link")
ONE_AT_A_TIME = (Baseline, Bill, UnitDay, AssetDay)
"""Their owner cannot have two for the same time."""
LIMITS = {QueryMessage: 100}
"""A thread is shown whole, and has a limit of its own."""


class Cost(NamedTuple):
    queries: list
    items: Counter


def url(model, page, *args):
    return reverse(f"admin:{model._meta.app_label}_{model._meta.model_name}_{page}", args=args)


def cost(staff, page):
    queries = []

    def note(execute, sql, *rest):
        queries.append(sql)
        return execute(sql, *rest)

    with connection.execute_wrapper(note):
        answer = staff.get(page)
    assert answer.status_code == 200, page
    return Cost(queries, Counter({item: answer.text.count(item) for item in ITEMS}))


def fault(few, many):
    if len(many.queries) != len(few.queries):
        [(most_repeated, _)] = Counter(many.queries).most_common(1)
        return f"{len(few.queries)} queries, then {len(many.queries)}, most FROM {most_repeated.split(' FROM ')[-1]}"
    return ", ".join(f"{added} more {item}" for item, added in (many.items - few.items).items() if added > MOST_ADDED)


def pages_of(staff):
    """The home page, each list, and the first and last record of each."""
    request, found = staff.get("/admin/").wsgi_request, ["/admin/"]
    for model, pages in admin.site._registry.items():
        if isinstance(pages, ViewOnlyAdmin):
            keys = list(pages.get_queryset(request).order_by("pk").values_list("pk", flat=True))
            found += [url(model, "changelist"), *(url(model, "change", key) for key in {*keys[:1], *keys[-1:]})]
    return found


def grow(cloner, rows):
    """Each list gets rows with relatives of their own, and then each record gets more children."""
    for model in tables():
        if model in admin.site._registry and model is not Provider:
            cloner.grow(model, rows)
    for model in tables():
        if model not in ONE_AT_A_TIME and any(field.many_to_one for field in model._meta.concrete_fields):
            cloner.add(model._base_manager.all(), min(rows, LIMITS.get(model, rows)), distinct=False)


def costs(staff, pages, rows):
    # Some tables fill a page from the start, which would hide a query for each row.
    with patch.object(ViewOnlyAdmin, "list_per_page", min(rows, ViewOnlyAdmin.list_per_page)):
        return {page: cost(staff, page) for page in pages}


@pytest.mark.once
def test_every_page_makes_as_many_queries_with_a_thousand_rows_as_with_ten_and_stays_short(gateway, after_everything):
    staff, cloner, providers = gateway.staff, Cloner(), url(Provider, "changelist")
    ContentType.objects.get_for_models(*admin.site._registry)  # Django keeps each from its first use.
    pages = pages_of(staff)
    cloner.grow(Provider, FEW)
    grow(cloner, FEW)
    few = costs(staff, pages, FEW)
    grow(cloner, MANY)
    many = costs(staff, pages, MANY)
    # Last, because the other lists' filters do name every provider.
    cloner.grow(Provider, MANY)
    many |= costs(staff, [providers], MANY)
    faults = {page: found for page in pages if (found := fault(few[page], many[page]))}
    assert not faults, "\n".join(f"{page}: {found}" for page, found in faults.items())
