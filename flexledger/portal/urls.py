from django.contrib import admin
from django.urls import include, path, re_path
from django.views.generic import RedirectView, TemplateView

from flexledger.dispatch.admin.silence import silent_meters_page
from flexledger.dispatch.receipts import receipt_page
from flexledger.interfaces.problems import bad_request, no_such_route, server_error
from flexledger.portal import after_restore
from flexledger.portal.schema_view import SchemaView
from flexledger.portal.set_up import pages as set_up

admin.autodiscover()

# Routes are tried in order, and nearly every request is a reading.
_APPS_WITH_API = ["metering", "registry", "trades", "dispatch", "baselines", "settlement", "reports", "curtailment"]
_api = [path("", include(f"flexledger.{app}.api")) for app in _APPS_WITH_API]

handler400, handler500 = bad_request, server_error

urlpatterns = [
    path("api/v1/", include((_api, "api"))),
    path("", RedirectView.as_view(pattern_name="admin:index")),
    path("admin/silent-meters/", admin.site.admin_view(silent_meters_page), name="silent-meters"),
    path("admin/set-up/", admin.site.admin_view(set_up.overview), name="set-up"),
    path("admin/set-up/operator/", admin.site.admin_view(set_up.operator), name="set-up-operator"),
    path("admin/set-up/email/", admin.site.admin_view(set_up.email), name="set-up-email"),
    path("admin/after-a-restore/lost-work/", admin.site.admin_view(after_restore.lost_work), name="restore-lost-work"),
    path("admin/after-a-restore/numbers/", admin.site.admin_view(after_restore.numbers), name="restore-numbers"),
    path("admin/", include("flexledger.access.urls")),
    path("admin/", admin.site.urls),
    path("receipts/<str:token>/", receipt_page, name="receipt"),
    re_path(r"^api/v\d+/", no_such_route),
    path("api/schema/", SchemaView.as_view(), name="schema"),
    path("api/docs/", TemplateView.as_view(template_name="flexledger/api_docs.html"), name="api-docs"),
]
