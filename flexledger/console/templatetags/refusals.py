import re

from django import template
from django.utils.html import format_html
from django.utils.text import capfirst

register = template.Library()

_RULE = re.compile(r" \((rule: [\w-]+)\)$")


@register.filter
def in_words(refusal: str) -> str:
    """Staff read the cause. The rule's code, which the manual and the API use, is there on hover."""
    rule = _RULE.search(refusal)
    return format_html('<span title="{}">{}</span>', rule[1] if rule else "", capfirst(_RULE.sub("", refusal)))
