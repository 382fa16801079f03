from django.urls import include, path, re_path
from django.views.generic import TemplateView

from flexledger.api.openapi.view import SchemaView
from flexledger.web.problems import bad_request, no_such_route, server_error
from flexledger.website.base.pages import not_found
from flexledger.website.receipts import receipt_page

handler400, handler404, handler500 = bad_request, not_found, server_error

urlpatterns = [
    path("api/v1/", include(("flexledger.api.urls", "api"))),
    path("admin/", include("flexledger.console.urls")),
    path("receipts/<str:token>/", receipt_page, name="receipt"),
    re_path(r"^api/v\d+/", no_such_route),
    path("api/schema/", SchemaView.as_view(), name="schema"),
    path("api/docs/", TemplateView.as_view(template_name="flexledger/api_docs.html"), name="api-docs"),
    path("", include("flexledger.website.urls")),
]
