"""Everything under /admin/. A page about one kind of record gets its route from that record's admin."""

from django.contrib import admin
from django.urls import include, path

from flexledger.console.apps import load_pages
from flexledger.console.base import background, pickers
from flexledger.console.home.search import search_page
from flexledger.console.insight import pages as insight
from flexledger.console.metering.silent_meters import silent_meters_page
from flexledger.console.settings import after_restore, clock
from flexledger.console.settings.set_up import pages as set_up

load_pages()

urlpatterns = [
    path("find/", admin.site.admin_view(search_page), name="search"),
    path("suggestions/<str:kind>/", admin.site.admin_view(pickers.suggest), name="suggestions"),
    path("silent-meters/", admin.site.admin_view(silent_meters_page), name="silent-meters"),
    path("returns/", include("flexledger.console.returns.pages")),
    *insight.routes(),
    path("clock/", admin.site.admin_view(clock.confirm), name="clock"),
    path("background/", admin.site.admin_view(background.list_page), name="background"),
    path("background/<uuid:ref>/", admin.site.admin_view(background.status_page), name="background-work"),
    path("background/<uuid:ref>/download/", admin.site.admin_view(background.download), name="background-download"),
    path("set-up/", admin.site.admin_view(set_up.overview), name="set-up"),
    path("set-up/operator/", admin.site.admin_view(set_up.operator), name="set-up-operator"),
    path("set-up/email/", admin.site.admin_view(set_up.email), name="set-up-email"),
    path("after-a-restore/lost-work/", admin.site.admin_view(after_restore.lost_work), name="restore-lost-work"),
    path("after-a-restore/numbers/", admin.site.admin_view(after_restore.numbers), name="restore-numbers"),
    path("", include("flexledger.console.sign_in.urls")),
    path("", admin.site.urls),
]
