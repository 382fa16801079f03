from collections.abc import Sequence
from typing import Any
from urllib.parse import urlencode

from django import template
from django.utils.html import format_html, format_html_join

from flexledger.access.roles import ROLES
from flexledger.console.base.parts import link_to
from flexledger.console.base.remedies import Remedy

register = template.Library()


def _offered(remedy: Remedy, request: Any, here: str) -> str:
    if not remedy.url or remedy.url == request.path:
        return remedy.text
    if not request.user.has_perms(remedy.permissions):
        roles = " or ".join(name for name, role in ROLES.items() if all(map(role.allows, remedy.permissions)))
        return format_html("{} <small>(ask {})</small>", remedy.text, roles or "a superuser")
    back = f"{'&' if '?' in remedy.url else '?'}{urlencode({'next': here})}" if remedy.is_form else ""
    return link_to(remedy.url + back, remedy.text)


@register.simple_tag(takes_context=True)
def remedy_links(context: template.Context, remedies: Sequence[Remedy]) -> str:
    """A page that is fetched in parts gives its own address as `here`."""
    request = context["request"]
    here = context.get("here") or request.get_full_path()
    return format_html_join("", "<div>{}</div>", ([_offered(each, request, here)] for each in remedies))
