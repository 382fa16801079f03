from collections.abc import Iterator

from flexledger.dispatch.queries.joining import TaskState, has_joined, joining_tasks
from flexledger.website.base.blocks import Block, Buttons, Table, Tasks, Text
from flexledger.website.base.pages import EVERYONE, Page
from flexledger.website.home.due import things_due
from flexledger.website.home.notices import HEADER, notice_rows, notices_for
from flexledger.website.joining.tasks import task_list

LATEST_NOTICES = 5

_NOTHING = "Nothing needs you at the moment. Anything with a deadline will appear here, the soonest first."


class Home(Page):
    title = "What to do next"
    roles = EVERYONE

    @property
    def caption(self) -> str:
        return self.provider.name

    def blocks(self) -> Iterator[Block | None]:
        tasks, due = joining_tasks(self.provider, now=self.now), things_due(self)
        is_ready = has_joined(tasks)
        if due or is_ready:
            yield Tasks([each.as_task(self.now) for each in due], _NOTHING)
        if not is_ready:
            left = [task for task in tasks if task.state != TaskState.DONE]
            done = f"You have done {len(tasks) - len(left)} of {len(tasks)} tasks. These are left."
            yield Text(done, title="Get ready to bid")
            yield task_list(self, left)
        elif not due:
            yield Buttons([self.button("Find a trade", "trades"), self.button("See today and tomorrow", "today")])
        if latest := list(notices_for(self)[:LATEST_NOTICES]):
            yield Table(HEADER, notice_rows(latest), left=2, is_prose=True, title="Latest notices")
            yield Buttons([self.button("See all notices", "notices")])
