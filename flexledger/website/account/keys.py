"""An owner makes, rotates and revokes API keys. A key is shown once, and only its hash is stored."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from django import forms
from django.db.models import QuerySet
from django.shortcuts import get_object_or_404

from flexledger.core.calendar import london_text
from flexledger.core.values import Name
from flexledger.registry.models import ApiKey
from flexledger.registry.operations import keys
from flexledger.registry.queries.providers import working_keys
from flexledger.registry.scopes import COVERS, LEVELS, Area, from_levels, levels_of
from flexledger.web.fields import ParsedField
from flexledger.web.forms import QuestionForm
from flexledger.website.base.blocks import Block, Buttons, Facts, Part, Table, Text, Tone, link, tag, with_note
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page

_STATES: dict[str, tuple[str, Tone]] = {
    "active": ("Working", "good"),
    "expiring": ("Being replaced", "warning"),
    "expired": ("Replaced", "plain"),
    "revoked": ("Revoked", "plain"),
}
_SHOWN_ONCE = "A key is shown only once. If you did not copy it, revoke it and make another."


def key_name(key: ApiKey) -> str:
    return key.name or str(key)


def access_text(scopes: list[str] | None) -> str:
    if scopes is None:
        return "Everything"
    return "\n".join(f"{COVERS[area]}: {LEVELS[level].lower()}" for area, level in levels_of(scopes).items())


def secret(text: str) -> Part:
    return Part("website/account/secret.html", {"text": text})


def shown_once(key: str) -> list[Block]:
    advice = "Copy this key now, and keep it as you would a password. It is not stored, so it cannot be shown again."
    return [Text(advice), secret(key)]


class KeyForm(QuestionForm):
    headings = {Area.ACCESS: "What it may do"}
    name = ParsedField(Name, label="What is it for?", help_text="Such as: Meter gateway.")

    def adapt(self, record: Any) -> None:
        for area in Area:
            self.fields[area] = forms.ChoiceField(label=COVERS[area], choices=LEVELS.items(), initial="none")


class RotationForm(QuestionForm):
    overlap_hours = forms.TypedChoiceField(
        label="When should the old key stop working?",
        choices=[(0, "Now, because it may have leaked"), (24, "In 24 hours"), (168, "In 7 days"), (720, "In 30 days")],
        coerce=int,
        initial=keys.OVERLAP_HOURS,
        widget=forms.RadioSelect,
    )


class Keys(Page):
    title = "API keys"

    def blocks(self) -> Iterable[Block | None]:
        yield Text("A key lets a computer system, such as a meter gateway, act for you. This website needs none.")
        yield Buttons([self.button("Make a key", "new-key", style="primary")])
        working = working_keys(provider_id=self.provider_id, now=self.now)
        ended = ApiKey.objects.filter(provider_id=self.provider_id).exclude(prefix__in=working.values("prefix"))
        yield self._table("Keys that work", working, empty="You have none. Make one if a developer asks for it.")
        yield self._table("Keys that have ended", ended) if ended.exists() else None

    def _table(self, title: str, found: QuerySet[ApiKey], **options: Any) -> Table:
        def rows(some: list[ApiKey]) -> list[list[object]]:
            return [
                [
                    with_note(link(key_name(key), url_of("key", key.prefix)), str(key) if key.name else ""),
                    key.user or "The company",
                    london_text(key.issued_at),
                    tag(*_STATES[key.state_at(self.now)]),
                ]
                for key in some
            ]

        found = found.select_related("user__person").order_by("-issued_at", "prefix")
        header = ["Key", "Belongs to", "Made", "State"]
        return Table.paged(self.request, header, found, rows, title=title, left=4, **options)


class _AboutKey(Page):
    tab = "keys"

    @cached_property
    def key(self) -> ApiKey:
        return get_object_or_404(ApiKey, provider_id=self.provider_id, prefix=self.kwargs["prefix"])


class Key(_AboutKey):
    caption = "API key"

    @property
    def title(self) -> str:
        return key_name(self.key)

    @property
    def back(self) -> str:
        return url_of("keys")

    def blocks(self) -> Iterable[Block | None]:
        key = self.key
        ends_at = min(filter(None, (key.revoked_at, key.expires_at)), default=None)
        yield Facts(
            [
                ("State", tag(*_STATES[key.state_at(self.now)])),
                ("Starts with", f"flk_{key.prefix}"),
                ("Belongs to", key.user or "The company"),
                ("Made", london_text(key.issued_at)),
                ("Stops" if key.works_at(self.now) else "Stopped", ends_at and london_text(ends_at)),
                ("Access", access_text(key.scopes)),
            ]
        )
        if key.works_at(self.now):
            yield Buttons(
                [self.button("Rotate", "rotate-key", key.prefix), self.button("Revoke", "revoke-key", key.prefix)]
            )


class NewKey(FormPage):
    title, submit, form_class, tab, styles = "Make a key", "Make the key", KeyForm, "keys", ("account",)

    @property
    def back(self) -> str:
        return url_of("keys")

    def blocks(self) -> Iterable[Block | None]:
        yield Text(
            "Give each system a key of its own, with only the access that it needs. The key belongs to you, so it "
            "stops working if you are removed, or lose a role that it needs."
        )

    def act(self, values: dict[str, Any]) -> Done:
        key = keys.issue_api_key(
            provider=self.provider,
            user_id=self.member.user_id,
            name=values["name"],
            scopes=from_levels({area: values[area] for area in Area}),
            **self.stamp,
        )
        return Done("The key is made.", self.back, shown_once(key), _SHOWN_ONCE)


class _ChangesKey(FormPage, _AboutKey):
    @property
    def caption(self) -> str:
        return key_name(self.key)

    @property
    def back(self) -> str:
        return url_of("key", self.key.prefix)


class RotateKey(_ChangesKey):
    title, submit, form_class, styles = "Rotate this key", "Make the new key", RotationForm, ("account",)

    def blocks(self) -> Iterable[Block | None]:
        yield Text("You get a new key with the same access, which is yours. Both can work while you change over.")

    def act(self, values: dict[str, Any]) -> Done:
        key = keys.rotate_api_key(prefix=self.key.prefix, overlap_hours=values["overlap_hours"], **self.stamp)
        self.key.refresh_from_db()
        assert self.key.expires_at
        old = f"works until {london_text(self.key.expires_at)}" if values["overlap_hours"] else "has stopped"
        return Done(f"The new key is made, and the old one {old}.", url_of("keys"), shown_once(key), _SHOWN_ONCE)


class RevokeKey(_ChangesKey):
    title, submit, is_dangerous = "Revoke this key", "Revoke the key", True

    def blocks(self) -> Iterable[Block | None]:
        yield Text(
            "It stops at once, for good. Any system that uses it can no longer send readings or fetch instructions.\n\n"
            "If it has leaked, also look for keys and people that you do not know, since it may have added them."
        )

    def act(self, values: dict[str, Any]) -> Done:
        keys.revoke_api_key(prefix=self.key.prefix, **self.stamp)
        return Done("The key is revoked.", url_of("keys"))
