from django.urls import include, path

from flexledger.website.base.navigation import sections

app_name = "website"

urlpatterns = [path("" if section.is_public else "provider/", include([*section.routes])) for section in sections()]
