from django.urls import path

from flexledger.website.base.navigation import Section
from flexledger.website.requests import pages

SECTION = Section(
    "Downloads",
    order=99,
    tabs=[],
    routes=[
        path("requests/", pages.RequestList.as_view(), name="requests"),
        path("requests/<uuid:ref>/", pages.RequestStatus.as_view(), name="request"),
        path("requests/<uuid:ref>/download/", pages.RequestDownload.as_view(), name="request-download"),
    ],
)
