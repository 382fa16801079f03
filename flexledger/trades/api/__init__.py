from django.urls import path

from flexledger.registry.api.base import in_area
from flexledger.registry.scopes import Area
from flexledger.trades.api import awards, opportunities, responses, units, weeks
from flexledger.trades.api.awards import AwardPartList, DispatchGroupSerializer, PeriodSerializer

__all__ = ["AwardPartList", "DispatchGroupSerializer", "PeriodSerializer", "urlpatterns"]

_WEEK = "awards/<ref:ref>/weeks/<week:week>/"

urlpatterns = [
    *in_area(
        Area.ASSETS,
        path("assets/<ref:ref>/", units.AssetDetail.as_view(), name="asset"),
        path("units/", units.UnitList.as_view(), name="units"),
        path("units/<ref:ref>/", units.UnitDetail.as_view(), name="unit"),
        path("units/<ref:ref>/assets/", units.MemberList.as_view(), name="unit-assets"),
        path("units/<ref:ref>/change/", units.Change.as_view(), name="unit-change"),
    ),
    *in_area(
        Area.TRADES,
        path("eligibility/", units.Eligibility.as_view(), name="eligibility"),
        path("products/", opportunities.ProductList.as_view(), name="products"),
        path("opportunities/", opportunities.OpportunityList.as_view(), name="opportunities"),
        path("opportunities/<ref:ref>/", opportunities.OpportunityDetail.as_view(), name="opportunity"),
        path(
            "opportunities/<ref:opportunity>/responses/<ref:ref>/", responses.ResponseDetail.as_view(), name="response"
        ),
        path("responses/", responses.ResponseList.as_view(), name="responses"),
        path("awards/", awards.AwardList.as_view(), name="awards"),
        path("awards/<ref:ref>/", awards.AwardDetail.as_view(), name="award"),
        path("awards/<ref:ref>/availability/", awards.WindowList.as_view(), name="award-availability"),
        path("awards/<ref:ref>/declaration/", weeks.StandingDeclaration.as_view(), name="standing-declaration"),
        path(_WEEK, weeks.WeekDetail.as_view(), name="award-week"),
        path(f"{_WEEK}declaration/", weeks.WeeklyDeclaration.as_view(), name="weekly-declaration"),
        path(f"{_WEEK}price/", weeks.ReducedPrice.as_view(), name="weekly-price"),
    ),
]
