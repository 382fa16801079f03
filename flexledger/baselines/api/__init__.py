from django.urls import path

from flexledger.baselines.api import nominations, reviews, versions
from flexledger.registry.api.base import in_area
from flexledger.registry.scopes import Area

urlpatterns = [
    *in_area(
        Area.BASELINES,
        path("units/<ref:ref>/baseline/", versions.InForce.as_view(), name="unit-baseline"),
        path("units/<ref:ref>/baseline/recalculate/", reviews.Recalculate.as_view(), name="baseline-recalculate"),
        path("units/<ref:ref>/nominations/", nominations.NominationList.as_view(), name="nominations"),
        path("units/<ref:ref>/nominations/next/", nominations.NextNomination.as_view(), name="next-nomination"),
        path("baselines/", versions.VersionList.as_view(), name="baselines"),
        path("baselines/<id:id>/", versions.VersionDetail.as_view(), name="baseline"),
        path("baselines/<id:id>/cases/", versions.VersionCases.as_view(), name="baseline-cases"),
        path("baseline-profiles/", versions.ProfileList.as_view(), name="baseline-profiles"),
        path("baseline-reviews/", reviews.ReviewList.as_view(), name="baseline-reviews"),
        path("nomination-accuracy/", nominations.AccuracyList.as_view(), name="nomination-accuracy"),
    ),
]
