"""A provider's people, who get in as people do: by a link, a password and the code on a phone."""

import re

from django.test import Client
from django.utils import timezone

from flexledger.eventlog import jobs
from flexledger.eventlog.jobs.queue import claimable
from tests.access.people import PASSWORD, code_for
from tests.website.forms import press

YOU = "/provider/you/"


def link_in(text):
    return re.search(r"/provider/(welcome|sign-in/new-password)/[\w-]+/", text)[0]


def run_jobs():
    for job in claimable(timezone.now()):
        jobs.run_job(job.pk)


class Visitor(Client):
    def __init__(self, email, key="", **defaults):
        super().__init__(**defaults)
        self.email, self.key = email, key

    def elsewhere(self, **defaults):
        return Visitor(self.email, self.key, **defaults)

    def open(self, path=YOU):
        return self.get(path, follow=True)

    def scan(self, page, **more):
        self.key = re.search(r'id="key">([A-Z2-7 ]+)<', page.text)[1]
        return press(page, "Finish", code=code_for(self.key), **more)

    def accept(self, link, password=PASSWORD):
        page = press(self.open(link), "Continue", new_password=password, again=password)
        if 'id="key"' in page.text:
            self.scan(page)
        return self

    def give_password(self, password=PASSWORD):
        return press(self.open(), "Sign in", username=self.email, password=password)

    def give_code(self, code=None):
        return press(self.open(), "Sign in", code=code or code_for(self.key))

    @property
    def is_in(self):
        return self.get(YOU).status_code == 200


def invited(api, name, *roles, email=""):
    """Someone whom a key has added, and who has set up their sign-in. Their `id` is their user's."""
    email = email or f"{name}@{api.ref}.example"
    user = api.ok("post", "users/", {"name": name.title(), "email": email, "roles": roles})
    person = Visitor(email).accept(link_in(user["website_link"]))
    person.id = user["id"]
    return person
