from django.urls import path

from flexledger.website.base.navigation import Section
from flexledger.website.home import home

SECTION = Section(
    "Home",
    order=0,
    tabs=[("To do", "home")],
    routes=[
        path("", home.Home.as_view(), name="home"),
    ],
)
