"""Test signals. A test is confirmed where a real signal would be, or it would show nothing about the channel."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from django import forms
from django.shortcuts import get_object_or_404
from django.utils.text import capfirst

from flexledger.core.calendar import london_text
from flexledger.core.power import format_kw
from flexledger.core.values import Capacity, whole
from flexledger.dispatch.delivery.base import DELIVERED
from flexledger.dispatch.delivery.transports import fetched_methods
from flexledger.dispatch.models import Attempt, Instruction, Method, Signal
from flexledger.dispatch.operations import instructions, sandbox
from flexledger.dispatch.queries.instructions import channel_of, sandbox_units, tests_of
from flexledger.registry.provider_roles import Role
from flexledger.web.fields import ParsedField
from flexledger.web.forms import QuestionForm
from flexledger.website.base.blocks import Block, Buttons, Facts, Link, Notice, Table, Task, Tasks, Text, tag
from flexledger.website.base.fields import number_field
from flexledger.website.base.forms import Done, FormPage
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import Page
from flexledger.website.joining.channel import described

_DIRECTIONS = {1: "Use less, or generate more", -1: "Use more, or generate less"}
_HOW_TO_CONFIRM = {
    Method.EMAIL.value: "Open the email, whose subject starts with TEST START, and follow its link.",
    Method.POLL.value: "Open the Today page and acknowledge it there, or have your software send a receipt.",
}


class SandboxPage(Page):
    roles = (Role.OPERATIONS,)
    tab = "sandbox"


class Sandbox(SandboxPage):
    title = "Test your signals"

    def blocks(self) -> Iterator[Block]:
        yield Text(
            f"A test reaches you as a real signal would: {described(channel_of(provider_id=self.provider_id))}. "
            "You need not change your power, and nothing is paid."
        )
        yield Buttons(
            [
                self.button("Send a test", "send-test", style="primary"),
                self.button("Change how you get signals", "channel"),
            ]
        )
        tests = tests_of(provider_id=self.provider_id).prefetch_related("signals").order_by("-id")
        yield Table.paged(
            self.request,
            ["Test", "Starts", "Result"],
            tests,
            lambda rows: [[self.link(t.ref, "test", t.id), london_text(t.starts_at), self._result(t)] for t in rows],
            left=3,
            title="Your tests",
            empty="You have sent none yet.",
        )
        if units := sandbox_units(provider_id=self.provider_id):
            note = "Upload a meter file for one of these to see how it is read. They can never be offered."
            rows = [[self.link(unit.name, "unit", unit.ref), unit.ref] for unit in units]
            yield Table(["Unit", "Reference"], rows, left=2, title="Practice units", note=note)

    def _result(self, test: Instruction) -> str:
        signal = min(test.signals.all(), key=lambda each: each.id)
        if signal.receipt_at:
            return tag("Confirmed", "good") if signal.is_confirmed else tag("Error reported", "warning")
        return tag("Waiting for you", "info") if signal.is_current(self.now) else tag("Not confirmed", "warning")


class TestForm(QuestionForm):
    direction = forms.TypedChoiceField(
        label="What should it ask for?", choices=_DIRECTIONS, coerce=int, initial=1, widget=forms.RadioSelect
    )
    capacity_w = number_field(Capacity, label="By how many kW?", initial=100)
    minutes = ParsedField(
        whole(*sandbox.TEST_MINUTES).parse,
        label="For how many minutes?",
        help_text="It starts at the next minute. You can confirm it until it ends.",
        initial=30,
        widget=forms.TextInput({"inputmode": "numeric"}),
    )


class SendTest(SandboxPage, FormPage):
    title = "Send yourself a test signal"
    form_class, submit = TestForm, "Send the test"

    @property
    def back(self) -> str:
        return url_of("sandbox")

    def act(self, values: dict[str, Any]) -> Done:
        test = sandbox.send_test(provider=self.provider, test=sandbox.SandboxTest(**values), **self.stamp)
        return Done("Your test has been started.", url_of("test", test.id))


class _OneTest(SandboxPage):
    @cached_property
    def test(self) -> Instruction:
        return get_object_or_404(tests_of(provider_id=self.provider_id), id=self.kwargs["id"])


class ShowTest(_OneTest):
    @property
    def title(self) -> str:
        return f"Test {self.test.ref}"

    @property
    def back(self) -> str:
        return url_of("sandbox")

    def blocks(self) -> Iterator[Block | None]:
        test, signal = self.test, self.test.signals.earliest("id")
        attempts = list(signal.attempts.order_by("number"))
        steps = [self._arrival(signal, attempts), self._receipt(signal)]
        is_open = signal.is_current(self.now) and not signal.receipt_at
        if all(step.tone == "good" for step in steps):
            yield Notice("The signal reached you, and you confirmed it.", tone="good", title="The test worked")
        elif not is_open:
            text = "See below for where it stopped. Check how you get signals, and send another."
            yield Notice(text, tone="warning", title="The test was not completed")
        yield Tasks([Task("The portal raised the signal", "", "Done", "good", london_text(signal.raised_at)), *steps])
        yield Buttons(
            [
                Link("Check again", url_of("test", test.id), "primary") if is_open else None,
                self.button("Open the Today page", "today") if is_open and signal.method == Method.POLL else None,
                self.button("Send another", "send-test")
                if test.is_over(self.now)
                else self.button("Stop the test", "stop-test", test.id),
            ]
        )
        asked = f"{_DIRECTIONS[1 if test.dispatched_w > 0 else -1]}, by {format_kw(test.size_w)} kW"
        times = [("From", london_text(signal.starts_at)), ("Until", london_text(signal.ends_at))]
        yield Facts([("Asked you to", asked), *times], title="What it said")
        if attempts:
            rows = [[london_text(each.started_at), capfirst(each.outcome) or "Being tried"] for each in attempts]
            yield Table(["Tried", "What happened"], rows, left=2, title="Tries to send it")

    def _arrival(self, signal: Signal, attempts: list[Attempt]) -> Task:
        """A receipt marks any signal as delivered, so one that is pushed is judged by its attempts."""
        if signal.method in fetched_methods():
            text, at = "You, or your software, fetched it", signal.delivered_at
        else:
            text = "The mail server took it" if signal.method == Method.EMAIL else "Your software took it"
            at = next((each.started_at for each in attempts if each.outcome == DELIVERED.outcome), None)
        if at:
            return Task(text, "", "Done", "good", london_text(at))
        why = capfirst(attempts[-1].outcome) if attempts else ""
        return Task(text, "", "Not yet" if signal.is_current(self.now) else "No", "warning", why)

    def _receipt(self, signal: Signal) -> Task:
        text = "You confirmed it"
        if signal.receipt_at and signal.is_confirmed:
            return Task(text, "", "Done", "good", london_text(signal.receipt_at))
        if signal.receipt_at:
            return Task(text, "", "Error reported", "warning", signal.receipt_note)
        if signal.is_current(self.now):
            return Task(text, "", "To do", "info", _HOW_TO_CONFIRM.get(signal.method, "Your software sends a receipt."))
        return Task(text, "", "No", "warning")


class StopTest(_OneTest, FormPage):
    title = "Stop this test?"
    submit = "Stop the test"

    @property
    def back(self) -> str:
        return url_of("test", self.test.id)

    def blocks(self) -> Iterator[Block]:
        yield Text(f"You will get a stop signal for {self.test.ref}, as you would for a real event.")

    def act(self, values: dict[str, Any]) -> Done:
        instructions.stop(instruction=self.test, **self.stamp)
        return Done("The test is stopped.", self.back)
