"""How the provider gets its signals."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

from django import forms
from django.shortcuts import get_object_or_404
from django.utils.html import format_html
from django.utils.text import capfirst

from flexledger.core.calendar import london_text
from flexledger.dispatch.delivery.base import ChannelChoice
from flexledger.dispatch.models import Channel, Method
from flexledger.dispatch.operations import channels
from flexledger.dispatch.queries.instructions import awards_with_channels, channel_fault, channel_of
from flexledger.dispatch.queries.today import open_awards
from flexledger.output import mail
from flexledger.registry import queries as registry
from flexledger.registry.provider_roles import Role
from flexledger.trades.models import Award
from flexledger.web.fields import set_choices
from flexledger.web.forms import QuestionForm
from flexledger.website.base.blocks import Block, Buttons, Facts, Notice, Search, Table, Task, Tasks, Text
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page

_WAYS = {
    Method.EMAIL: ("By email", "channel-email", "To one of your people, with a link to confirm that it arrived."),
    Method.POLL: (
        "On this website",
        "channel-poll",
        "Nothing is sent to you. Someone watches the Today page, or your software asks the API for new signals.",
    ),
    Method.WEBHOOK: ("By webhook", "channel-webhook", "Posted to your own software. Only an owner can set this up."),
}


def described(channel: Channel | None) -> str:
    """A webhook's path may hold a token, so only its host is given."""
    if channel is None or channel.method == Method.POLL:
        return "on this website, or when your software asks for them"
    if channel.method == Method.EMAIL:
        return f"by email to {channel.user.person.email if channel.user else 'nobody'}"
    return f"by webhook to {urlsplit(channel.url).hostname}" if channel.url else f"by {channel.method}"


class ChannelPage(Page):
    roles: tuple[Role, ...] = (Role.OPERATIONS,)
    tab = "channel"

    @cached_property
    def award(self) -> Award | None:
        """With none in the address, the page is about the provider's usual way."""
        ref = self.kwargs.get("ref")
        return get_object_or_404(Award.objects.owned_by(self.provider_id), ref=ref) if ref else None

    @cached_property
    def channel(self) -> Channel | None:
        return channel_of(provider_id=self.provider_id, award=self.award)

    @property
    def caption(self) -> str:
        return f"Award {self.award.ref}" if self.award else ""

    def url(self, name: str) -> str:
        return url_of(f"award-{name}", self.award.ref) if self.award else url_of(name)


class ShowChannel(ChannelPage):
    title = "How you get signals"

    def blocks(self) -> Iterator[Block | None]:
        channel = self.channel
        yield Text(
            "A signal tells you when to start or stop. If it is sent and you miss it, the event still counts "
            "against you. Whichever way you choose, signals are also shown on the Today page."
        )
        yield self._fault(channel) if channel else None
        unchosen = "" if channel else "You have not chosen yet. "
        yield Notice(f"{unchosen}You get signals {described(channel)}.", tone="good" if channel else "info")
        yield Tasks([self._way(method) for method in _WAYS], title="Choose a way")
        yield Buttons(
            [
                self.button("Send yourself a test signal", "sandbox"),
                self.button("Choose for one award", "channel-awards"),
            ]
        )
        own = awards_with_channels(provider_id=self.provider_id, now=self.now)
        if own.exists():
            header, title = ["Award", "Its signals come"], "Awards that have their own way"
            yield Table.paged(self.request, header, own, self._rows, left=2, title=title)

    def _fault(self, channel: Channel) -> Notice | None:
        if fault := channel_fault(channel):
            return Notice(
                f"{fault[0].upper()}{fault[1:]}. Choose a way again.", tone="bad", title="Signals cannot reach you"
            )
        if channel.paused_until and channel.pause_left(self.now):
            until = london_text(channel.paused_until)
            return Notice(f"Your webhook asked for a wait, so nothing is posted to it until {until}.", tone="warning")
        return None

    def _way(self, method: Method) -> Task:
        text, name, hint = _WAYS[method]
        url = self.url(name) if self.may_open(name) else ""
        if self.channel and self.channel.method == method:
            return Task(text, url, "In use", "good", hint)
        if method == Method.EMAIL and not mail.is_set_up():
            return Task(text, "", "Not available", hint="The operator has not set up email.")
        return Task(text, url, "Not chosen", hint=hint)

    def _rows(self, awards: list[Award]) -> list[list[object]]:
        own = Channel.objects.filter(provider_id=self.provider_id, award_id__in=[award.id for award in awards])
        ways = {channel.award_id: capfirst(described(channel)) for channel in own.select_related("user__person")}
        return [[self.link(each.ref, "award-channel", each.ref), ways.get(each.id, "The usual way")] for each in awards]


class ChooseAward(ShowChannel):
    title = "Which award needs its own signals?"

    @property
    def back(self) -> str:
        return url_of("channel")

    def blocks(self) -> Iterator[Block | None]:
        text = self.words_asked
        awards = open_awards(provider_id=self.provider_id, now=self.now).filter(ref__icontains=text)
        empty = "No award matches." if text else "You have no running or coming award."
        table = Table.paged(self.request, ["Award", "Its signals come"], awards, self._rows, left=2, empty=empty)
        yield Text("One award's signals can go to someone else, such as the people at its site.")
        yield Search("Find an award", text) if text or table.next_url or table.previous_url else None
        yield table


class ShowAwardChannel(ChooseAward):
    title = "How you get this award's signals"

    def blocks(self) -> Iterator[Block | None]:
        channel = self.channel or channel_of(provider_id=self.provider_id)
        yield self._fault(channel) if channel else None
        yield Notice(f"They come {'' if self.channel else 'the usual way: '}{described(channel)}.")
        yield Tasks([self._way(method) for method in _WAYS], title="Choose a way for this award alone")
        if self.channel:
            yield Buttons([self.button("Use the usual way", "award-channel-usual", self.kwargs["ref"])])


class _Choose(ChannelPage, FormPage):
    method: Method

    @property
    def back(self) -> str:
        return self.url("channel")

    def act(self, values: dict[str, Any]) -> Done:
        choice = ChannelChoice(method=self.method.value, **values)
        secret = channels.set_channel(provider_id=self.provider_id, award=self.award, choice=choice, **self.stamp)
        which = f"the signals for {self.award.ref}" if self.award else "signals"
        text = f"You now get {which} {described(channel_of(provider_id=self.provider_id, award=self.award))}."
        if not secret:
            return Done(text if self.award else f"{text} Send yourself a test to see one arrive.", self.back)
        shown = [
            Facts([("Signing secret", format_html("<code>{}</code>", secret))]),
            Notice(
                "Copy it now, because it is not shown again. Your software checks each signal with it.", tone="warning"
            ),
            Buttons([] if self.award else [self.button("Send yourself a test signal", "sandbox", style="primary")]),
        ]
        return Done(text, self.back, shown, "Its secret was shown the first time. If you missed it, make a new one.")


class EmailForm(QuestionForm):
    email = forms.ChoiceField(
        label="Who should get them?",
        help_text="To reach a whole team, ask an owner to add its shared mailbox as a person with the operations role.",
        widget=forms.RadioSelect,
    )

    def adapt(self, record: int) -> None:
        people = (user.person for user in registry.users_of(provider_id=record).order_by("id"))
        set_choices(self.fields["email"], {each.email: f"{each.name} ({each.email})" for each in people}.items())


class ByEmail(_Choose):
    title = "Get signals by email"
    method, form_class, submit = Method.EMAIL, EmailForm, "Send signals to this person"

    @property
    def record(self) -> int:
        return self.provider_id

    def initial(self) -> dict[str, Any]:
        return {"email": self.channel.user.person.email} if self.channel and self.channel.user else {}


class ByPolling(_Choose):
    title = "Get signals on this website"
    method, submit = Method.POLL, "Get signals on this website"

    def blocks(self) -> Iterator[Block]:
        yield Text(
            "No signal will be emailed or posted to you. Whenever you could be called, someone must be watching the "
            "Today page, or your software must be asking the API."
        )


class WebhookForm(QuestionForm):
    url = forms.CharField(
        label="Address to post signals to",
        help_text="A public address that starts with https://",
        widget=forms.URLInput,
    )
    rotate_secret = forms.BooleanField(
        label="Make a new signing secret", required=False, help_text="The old secret goes on working for 24 hours."
    )

    def adapt(self, record: Channel | None) -> None:
        if not (record and record.secret):
            del self.fields["rotate_secret"]


class ByWebhook(_Choose):
    title = "Get signals by webhook"
    roles = ()
    method, form_class = Method.WEBHOOK, WebhookForm

    @property
    def record(self) -> Channel | None:
        return self.channel

    def initial(self) -> dict[str, Any]:
        return {"url": self.channel.url} if self.channel else {}

    def blocks(self) -> Iterator[Block]:
        yield Text("Ask whoever looks after your software for the address. A new signing secret is shown only once.")


class RemoveAwardChannel(ChannelPage, FormPage):
    title = "Send this award's signals the usual way?"
    submit = "Use the usual way"

    @property
    def back(self) -> str:
        return self.url("channel")

    @property
    def usual(self) -> str:
        assert self.award
        return f"the signals for {self.award.ref} {described(channel_of(provider_id=self.provider_id))}"

    def blocks(self) -> Iterator[Block]:
        yield Text(f"You will then get {self.usual}.")

    def act(self, values: dict[str, Any]) -> Done:
        assert self.award
        channels.remove_channel(award=self.award, **self.stamp)
        return Done(f"You now get {self.usual}.", self.back)
