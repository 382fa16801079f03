"""The home page, and the postcode check that it leads to."""

import re
from collections.abc import Iterator

from django import forms
from django.urls import reverse

from flexledger.access.members import Member
from flexledger.core.text import count, squashed
from flexledger.publishing.queries import buying
from flexledger.publishing.queries.zones import public_zones
from flexledger.registry.models import Zone
from flexledger.registry.queries.assets import zones_covering
from flexledger.registry.queries.providers import parameters
from flexledger.rules.identifiers import parse_postcode
from flexledger.rules.products import LV_ZONE
from flexledger.web.fields import ParsedField
from flexledger.website.base.blocks import Block, Buttons, Figure, Figures, Link, Notice, Part, Task, Tasks, Text, link
from flexledger.website.base.navigation import url_of
from flexledger.website.public import tables, wording
from flexledger.website.public.base import PublishedPage, QuestionPage, question

_AS_DIGITS = str.maketrans("oil", "011")


def _typed_postcode(text: str) -> str:
    """With any punctuation, and with a letter typed for the one character that is always a digit."""
    mended = re.sub(r"[oil](?=[a-z]{2}$)", lambda found: found[0].translate(_AS_DIGITS), squashed(text))
    try:
        return parse_postcode(mended)
    except ValueError:
        return parse_postcode(text)  # So that the refusal quotes what was typed.


class PostcodeForm(forms.Form):
    postcode = ParsedField(
        _typed_postcode,
        label="Postcode of your site",
        max_length=40,
        widget=forms.TextInput({"autocomplete": "postal-code", "class": "short"}),
    )


class Home(PublishedPage):
    @classmethod
    def is_open_to(cls, person: Member | None) -> bool:
        return True

    @property
    def title(self) -> str:
        return "Get paid for being flexible with electricity" if parameters().is_publishing else "Flexibility market"

    def blocks(self) -> Iterator[Block]:
        operator = parameters()
        name = operator.legal_name or "The network operator"
        if not operator.is_publishing:
            yield Text(f"{name} runs its flexibility market here. Sign in to go on.")
            yield Buttons(
                [Link("Provider sign-in", "/provider/", "primary"), Link("Staff sign-in", reverse("admin:index"))]
            )
            return
        yield Text(
            f"{name} pays businesses to use less electricity, or to generate more, when their part of the network is "
            "busy. Cold stores, batteries, generators and fleets of home chargers can all take part."
        )
        yield question(PostcodeForm(), url_of("public-postcode"), "Check the postcode", title="Can I take part?")
        activity, offers = buying.activity_by_zone(now=self.now).values(), url_of("public-opportunities")
        figures = [
            ("Zones", public_zones().count(), link("See the zones", url_of("public-zones"))),
            ("Open trades", sum(each.open_trades for each in activity), link("See the trades", f"{offers}#trades")),
            (
                "Zones with an open auction",
                sum(bool(each.open_auctions) for each in activity),
                link("See the auctions", f"{offers}#auctions"),
            ),
        ]
        yield Figures(
            [Figure(label, f"{number:,}", note, "info") for label, number, note in figures], title="Right now"
        )
        yield Part("website/public/steps.html", title="How it works")
        yield Buttons([self.button("Ask for an account", "apply"), Link("Sign in", "/provider/")])


class PostcodeCheck(QuestionPage):
    form_class = PostcodeForm

    @property
    def title(self) -> str:
        return f"Flexibility at {self.form.cleaned_data['postcode']}" if self.form.is_valid() else "Check a postcode"

    def blocks(self) -> Iterator[Block | None]:
        if not self.form.is_valid():
            yield Text("Find out whether a site is in a zone where flexibility is bought. The postcode is not stored.")
            yield question(self.form, "", "Check the postcode")
            return
        postcode = self.form.cleaned_data["postcode"]
        if zones := list(zones_covering(postcode) & public_zones()):
            yield from self._covered(postcode, zones)
        else:
            yield Notice(
                "Flexibility is bought only where the network needs it. Zones change, so check again later. If the "
                "site is outside this operator's area, ask the network operator that serves it.",
                title=f"{postcode} is not in any zone",
                tone="warning",
            )
            yield Buttons([self.button("See the zones", "public-zones")])
        yield question(PostcodeForm(), "", "Check the postcode", title="Check another")

    def _covered(self, postcode: str, zones: list[Zone]) -> Iterator[Block | None]:
        activity = buying.activity_by_zone(now=self.now)
        is_buying = any(activity[zone.id].stage for zone in zones)
        levels = [zone.type == LV_ZONE for zone in zones]
        said = [
            "What is on offer there is below."
            if is_buying
            else "Nothing is on offer there at present. You can still ask for an account, and be ready when it is.",
            "The postcode lies on a boundary, so the operator will confirm which zone your site is in."
            if len(set(levels)) < len(levels)
            else "",
        ]
        yield Notice(" ".join(said), title=f"{postcode} is in {count(len(zones), 'zone')}", tone="good")
        yield Tasks(
            [
                Task(
                    zone.name,
                    url_of("public-zone", zone.ref),
                    wording.stage_text(activity[zone.id].stage),
                    "good" if activity[zone.id].stage == buying.OPEN else "plain",
                    link("Estimate what you could have earned here", url_of("public-estimate", zone.ref)),
                )
                for zone in zones
            ]
        )
        yield Buttons([self.button("Ask for an account", "apply", style="primary")])
        if is_buying:
            yield from tables.on_offer_in(self.request, zones, now=self.now)
