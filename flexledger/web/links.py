from django.http import HttpRequest
from django.urls import reverse


def link_url(request: HttpRequest, token: str) -> str:
    return request.build_absolute_uri(reverse("api:key-link", args=[token]))
