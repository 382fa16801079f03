from django.urls import path

from flexledger.metering.api import readings

urlpatterns = [
    path("readings/", readings.SendReadings.as_view(), name="readings"),
    path("units/<ref:ref>/readings/", readings.UnitReadings.as_view(), name="unit-readings"),
    path("units/<ref:ref>/readings/latest/", readings.LatestReadings.as_view(), name="unit-latest-readings"),
]
