"""Finding the website's pages by their links, and asking for one without changing anything."""

import io
import zipfile
from collections import Counter, deque
from contextlib import suppress
from functools import cache, cached_property
from html.parser import HTMLParser
from http.cookies import SimpleCookie
from urllib.parse import parse_qs, unquote, urljoin, urlsplit

from django.db import connection
from django.urls import Resolver404, resolve

from tests.scenarios import undone

MOST_OF_A_KIND = 6
"""A page for one day links to the next, without end."""


@cache
def match_of(address):
    with suppress(Resolver404):
        return resolve(unquote(urlsplit(address).path))
    return None


def route_of(address):
    return match.url_name if (match := match_of(address)) else None


def kind_of(address):
    return route_of(address), frozenset(parse_qs(urlsplit(address).query, keep_blank_values=True))


def _text_in(content):
    if not content.startswith(b"PK"):
        return content.decode(errors="replace")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return "\n".join(_text_in(archive.read(name)) for name in archive.namelist())


class _Tags(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.found = []
        self.feed(text)

    def handle_starttag(self, tag, pairs):
        self.found.append((tag, {name: value or "" for name, value in pairs}))


class Visit:
    """One request, whose changes are undone."""

    def __init__(self, client, address, data=None):
        self.address, self.route, self.queries = address, route_of(address), []
        self.name = f"{'GET' if data is None else 'POST'} {address}"
        cookies, client.cookies = client.cookies, SimpleCookie({name: c.value for name, c in client.cookies.items()})
        with undone(), connection.execute_wrapper(self._note):
            answer = client.get(address) if data is None else client.post(address, data)
            self.text = _text_in(b"".join(answer.streaming_content) if answer.streaming else answer.content)
        client.cookies, self.status, self.headers = cookies, answer.status_code, answer.headers
        self.is_html = self.headers.get("Content-Type", "").startswith("text/html") and bool(self.text)
        self.templates = {template.name for template in answer.templates}

    def _note(self, execute, sql, *rest):
        self.queries.append(sql)
        return execute(sql, *rest)

    @cached_property
    def tags(self):
        return _Tags(self.text).found if self.is_html else []

    @cached_property
    def links(self):
        """Where its links, its forms and any redirection lead, within the website."""
        given = [own.get("href", own.get("action", "")) for tag, own in self.tags if tag in ("a", "form")]
        given = filter(None, [*given, self.headers.get("Location")])
        found = dict.fromkeys(urljoin(self.address, each).partition("#")[0] for each in given)
        return [each for each in found if each.startswith("/") and not each.startswith(("/admin/", "/api/"))]


def crawl(client, starts, leaving_out=()):
    """A visit to each address that links lead to."""
    visits, kinds, waiting = {}, Counter(), deque(starts)
    while waiting:
        route, query = kind = kind_of(address := waiting.popleft())
        if address not in visits and route not in leaving_out and kinds[kind] < (1 if query else MOST_OF_A_KIND):
            kinds[kind] += 1
            visits[address] = Visit(client, address)
            waiting += visits[address].links
    return list(visits.values())


def one_of_each(visits, key):
    return list({key(visit): visit for visit in reversed(visits)}.values())[::-1]
