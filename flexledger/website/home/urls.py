from django.urls import path

from flexledger.website.base.navigation import Section
from flexledger.website.home import home, notices

SECTION = Section(
    "Home",
    order=0,
    tabs=[("To do", "home"), ("Notices", "notices"), ("Your emails", "emails")],
    routes=[
        path("", home.Home.as_view(), name="home"),
        path("notices/", notices.Notices.as_view(), name="notices"),
        path("emails/", notices.Emails.as_view(), name="emails"),
    ],
)
