from django.contrib import admin

from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import badge, column, computed, instant
from flexledger.core.calendar import london_text
from flexledger.core.text import count
from flexledger.outbox import sending
from flexledger.outbox.models import UnsentEmail

State = UnsentEmail.State


@admin.register(UnsentEmail)
class UnsentEmailAdmin(ViewOnlyAdmin):
    """The text is not shown, since it may be about the reader's own account or a provider's bill."""

    list_display = ["subject", "to", "standing", "written", "attempts", "problem"]
    list_filter = ["state"]
    search_fields = ["to", "subject"]
    search_help_text = "An address, or words from the subject"
    fields = [("subject", "to"), ("standing", "attempts"), ("written", "next_attempt"), "problem"]

    written = instant("written_at", "Written")
    standing = column("state", "State", lambda s: badge(State(s).label, "bad" if s == State.FAILED else "warning"))
    next_attempt = computed("Not before", lambda row: london_text(row.due_at) if row.state == State.WAITING else None)

    @operation("Try them all again", on_list=True, explain="Use it once the mail server or its settings are mended.")
    def try_again(self, call: Call) -> str:
        return f"{count(sending.try_again(now=call.now), 'email')} will be tried again."

    @operation("Discard those that failed", on_list=True, confirm="They will never be sent.")
    def discard(self, call: Call) -> str:
        return f"Discarded {count(sending.discard_failed(), 'email')}."
