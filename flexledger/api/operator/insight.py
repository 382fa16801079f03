"""For the operator's own systems: a route for each of insight's tables."""

from django.urls import URLPattern, path
from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.fields import Choice, Parsed, query
from flexledger.api.insight import InsightPeriodQuery, serializer_of, shown
from flexledger.api.operator.base import OperatorView
from flexledger.core.values import Name
from flexledger.insight.queries import figures
from flexledger.insight.queries.names import finder
from flexledger.insight.tables import TABLES, Table
from flexledger.registry.models import Provider, Unit, Zone

_FINDERS = {"zone": finder(Zone), "provider": finder(Provider), "unit": finder(Unit)}


def _route(table: Table) -> URLPattern:
    orders = [f"{sign}{name}" for name in figures.sortable(table) for sign in ("", "-")]
    fields = {
        "by": Choice(table.breakdowns, "breakdown", default=table.breakdowns[0], help_text="What each row is for."),
        "sort": Choice(orders, "order", required=False, help_text="A column, after a minus for largest first."),
        **{
            name: Parsed(_FINDERS.get(name, Name), required=False, help_text=f"Only this {name.replace('_', ' ')}.")
            for name in figures.filters_of(table)
        },
    }
    parameters = type(f"{table.name.title()}InsightQuery", (InsightPeriodQuery,), fields)

    class Figures(OperatorView):
        view_permission = table.permission

        @extend_schema(
            summary=f"Insight: {table.title.lower()}",
            description=f"{table.about} With no period, it is for this regulatory year.",
            parameters=[parameters],
            responses=serializer_of(table.name),
        )
        def get(self, request: Request) -> Response:
            asked = query(request, parameters)
            page = asked.pop("page")
            return shown(request, figures.ask(table, **asked, now=timezone.now()), page)

    return path(f"operator/insight/{table.name}/", Figures.as_view(), name=f"operator-insight-{table.name}")


ROUTES = [_route(table) for table in TABLES.values()]
