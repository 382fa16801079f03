"""The portal's routes, and the two baselines that only the benchmark serves."""

import numpy as np
from django.urls import path
from django.utils import timezone
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from flexledger.api.base import ProviderView
from flexledger.api.reading_outcomes import OutcomeSerializer
from flexledger.core.calendar import to_minute
from flexledger.metering.operations.readings import store_readings
from flexledger.metering.submission import Screen, assemble
from flexledger.portal import urls


class Empty(APIView):
    permission_classes = []

    def get(self, request: Request) -> Response:
        return Response({})


class ReadingSerializer(serializers.Serializer):
    unit = serializers.CharField()
    start = serializers.DateTimeField()
    kw = serializers.DecimalField(max_digits=12, decimal_places=3)


class Serialized(ProviderView):
    """The readings route as it is usually written."""

    allowance = "readings"

    def post(self, request: Request) -> Response:
        checked, now, refs = ReadingSerializer(data=request.data, many=True), timezone.now(), dict[str, int]()
        checked.is_valid(raise_exception=True)
        rows = [
            (refs.setdefault(each["unit"], len(refs)), to_minute(each["start"]), 1, int(each["kw"] * 1_000))
            for each in checked.validated_data
        ]
        (units, starts, minutes, watts), screen = np.array(rows).T, Screen(len(rows), str)
        read = assemble(refs=[*refs], units=units, starts=starts, minutes=minutes, watts=watts, screen=screen, now=now)
        [outcome] = store_readings(submissions=[read], by=self.actor, now=now)
        return Response(OutcomeSerializer(outcome).data)


# First, so that neither baseline pays for the search through the portal's own routes.
urlpatterns = [path("empty/", Empty.as_view()), path("serialized/", Serialized.as_view()), *urls.urlpatterns]
