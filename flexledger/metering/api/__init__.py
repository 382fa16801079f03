from django.urls import path

from flexledger.metering.api import conventions, readings, uploads
from flexledger.registry.api.base import in_area
from flexledger.registry.scopes import Area

urlpatterns = [
    *in_area(
        Area.READINGS,
        path("readings/", readings.SendReadings.as_view(), name="readings"),
        path("readings/uploads/", uploads.UploadList.as_view(), name="reading-uploads"),
        path("readings/uploads/<int:number>/", uploads.UploadDetail.as_view(), name="reading-upload"),
        path("readings/conventions/", conventions.ConventionsList.as_view(), name="all-conventions"),
        path("readings/conventions/<ref:name>/", conventions.ConventionsDetail.as_view(), name="conventions"),
        path("units/<ref:ref>/readings/", readings.UnitReadings.as_view(), name="unit-readings"),
        path("units/<ref:ref>/readings/latest/", readings.LatestReadings.as_view(), name="unit-latest-readings"),
        path("assets/<ref:ref>/readings/", readings.AssetReadings.as_view(), name="asset-readings"),
    ),
]
