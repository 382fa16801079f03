from django.http import HttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework.request import Request

from flexledger.core.calendar import Month
from flexledger.interfaces.api import query
from flexledger.reports import evidence
from flexledger.reports.api.base import FileView
from flexledger.settlement.api.serializers import VersionQuery
from flexledger.settlement.queries import statement_of


class EvidenceZip(FileView):
    @extend_schema(
        summary="A statement's evidence",
        description="Its settlement cases and the baseline cases behind them, which `flexledger settle` and "
        "`flexledger baseline` reproduce on your own machine.",
        parameters=[VersionQuery],
        responses={(200, evidence.MEDIA_TYPE): OpenApiTypes.BINARY},
    )
    def get(self, request: Request, month: Month) -> HttpResponse:
        version = query(request, VersionQuery)
        return evidence.download(statement_of(provider_id=self.provider_id, month=month, **version))
