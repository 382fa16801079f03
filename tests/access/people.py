"""Staff who sign in as people do, with an authenticator written from RFC 6238 and not borrowed from the product."""

import base64
import hmac
import re
import time
from html import unescape
from io import StringIO
from urllib.parse import urlsplit

from django.contrib.auth.models import Group
from django.core.management import call_command
from django.test import Client

PASSWORD = "a long enough password"


def code_for(key, ahead=0):
    counter = int(time.time() + ahead) // 30
    digest = hmac.digest(base64.b32decode(key.replace(" ", "")), counter.to_bytes(8), "sha1")
    return f"{(int.from_bytes(digest[digest[-1] & 15 :][:4]) & 0x7FFFFFFF) % 1_000_000:06}"


def wrong_code(key):
    return min({"000000", "000001", "000002", "000003"} - {code_for(key, ahead) for ahead in (-30, 0, 30)})


def words(page):
    return unescape(" ".join(re.sub(r"<[^>]*>", " ", page.text).split()))


def link_in(text):
    return urlsplit(re.search(r"http://\S+/admin/welcome/[\w-]+/", text)[0]).path


def create_admin(*arguments):
    call_command("create_admin", *arguments, stdout=(printed := StringIO()), stderr=StringIO())
    return link_in(printed.getvalue())


class Person(Client):
    def __init__(self, username, key="", **defaults):
        super().__init__(**defaults)
        self.username, self.key = username, key

    def elsewhere(self, **defaults):
        return Person(self.username, self.key, **defaults)

    def scan(self, page):
        self.key = re.search(r'id="key">([A-Z2-7 ]+)<', self.get(page).text)[1]

    def accept(self, link, **changes):
        self.scan(link)
        return self.post(link, {"password": PASSWORD, "again": PASSWORD, "code": code_for(self.key)} | changes)

    def give_password(self, password=PASSWORD):
        return self.post("/admin/login/", {"username": self.username, "password": password})

    def give_code(self, code=None):
        return self.post("/admin/code/", {"code": code or code_for(self.key)})

    def invite(self, username, role, **changes):
        form = {"username": username, "first_name": "A", "last_name": username, "email": f"{username}@dno.example"}
        return self.post("/admin/auth/user/invite/", form | {"roles": [Group.objects.get(name=role).id]} | changes)

    @property
    def is_in(self):
        return self.get("/admin/password_change/").status_code == 200
