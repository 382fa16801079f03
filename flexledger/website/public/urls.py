from django.urls import path, re_path

from flexledger.website.base.navigation import Section
from flexledger.website.public import applying, estimate, open_data, opportunities, start, zones

SECTION = Section(
    "Public",
    order=0,
    is_public=True,
    tabs=[
        ("Check a postcode", "public-postcode"),
        ("Zones", "public-zones"),
        ("Opportunities", "public-opportunities"),
        ("Open data", "open-data"),
        ("Ask for an account", "apply"),
    ],
    routes=[
        path("", start.Home.as_view(), name="public-home"),
        path("postcode/", start.PostcodeCheck.as_view(), name="public-postcode"),
        path("zones/", zones.ZoneList.as_view(), name="public-zones"),
        path("zones/<str:ref>/", zones.ZoneDetail.as_view(), name="public-zone"),
        path("zones/<str:ref>/estimate/", estimate.ZoneEstimate.as_view(), name="public-estimate"),
        path("opportunities/", opportunities.OpportunityList.as_view(), name="public-opportunities"),
        path("opportunities/<str:ref>/", opportunities.TradeDetail.as_view(), name="public-trade"),
        path("open-data/", open_data.OpenData.as_view(), name="open-data"),
        re_path(r"^open-data/(?P<name>\w+)\.(?P<kind>csv|json)\Z", open_data.Download.as_view(), name="open-data-file"),
        path("apply/", applying.Apply.as_view(), name="apply"),
        path("apply/next-steps/", applying.NextSteps.as_view(), name="apply-next-steps"),
    ],
)
