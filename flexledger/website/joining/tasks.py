"""The task list from a new account to a first bid."""

from collections.abc import Iterator, Sequence

from flexledger.dispatch.queries.joining import JoiningTask, TaskState, has_joined, joining_tasks
from flexledger.registry.queries import qualification as standing
from flexledger.registry.queries.browsing import products_bought
from flexledger.website.base.blocks import Block, Buttons, Notice, Task, Tasks, Text, Tone
from flexledger.website.base.navigation import url_of
from flexledger.website.base.pages import EVERYONE, Page

_STATES: dict[TaskState, tuple[str, Tone]] = {
    TaskState.TO_DO: ("To do", "info"),
    TaskState.OPTIONAL: ("Optional", "plain"),
    TaskState.WAITING: ("Waiting", "warning"),
    TaskState.NOT_YET: ("Cannot start yet", "plain"),
    TaskState.DONE: ("Done", "good"),
}
_PAGES = {
    "company": ("company-details", "company-details"),
    "questionnaire": ("answer-questionnaire", "questionnaire"),
    "agreements": ("agreements", "agreements"),
    "supplier-details": ("change-supplier-details", "supplier-details"),
    "asset": ("add-asset", "assets"),
    "unit": ("unit-zones", "units"),
    "readings": ("new-meter-file", "meter-files"),
    "channel": ("channel", "channel"),
    "sandbox": ("sandbox", "sandbox"),
}
"""Where each task is done, and where it is seen afterwards."""
_GROUPS = {
    "1. Get a contract": ("company", "questionnaire", "agreements", "supplier-details", "contract"),
    "2. Say what you can offer": ("asset", "unit", "readings"),
    "3. Get ready to be called": ("channel", "sandbox"),
}


def task_list(page: Page, tasks: Sequence[JoiningTask], *, title: str = "") -> Tasks:
    """Each task links to its page, if this person may open that."""

    def shown(task: JoiningTask) -> Task:
        is_due = task.state == TaskState.TO_DO
        name = _PAGES[task.code][not is_due] if task.code in _PAGES and task.state != TaskState.NOT_YET else ""
        url = url_of(name) if name and page.may_open(name) else ""
        who = " Your role does not allow this, so ask an owner of your account." if is_due and not url else ""
        return Task(task.title, url, *_STATES[task.state], hint=task.note + who)

    return Tasks([shown(task) for task in tasks], title=title)


class Qualification(Page):
    title = "Get ready to bid"
    roles = EVERYONE

    def blocks(self) -> Iterator[Block]:
        tasks = joining_tasks(self.provider, now=self.now)
        if has_joined(tasks):
            yield Notice("You have done everything that you need to bid.", tone="good")
        else:
            done = sum(task.state == TaskState.DONE for task in tasks)
            yield Text(f"You have done {done} of {len(tasks)} tasks. Each is saved, so you can come back at any time.")
        for title, codes in _GROUPS.items():
            yield task_list(self, [task for task in tasks if task.code in codes], title=title)
        if standing.is_without_api(self.provider):
            yield products_without_api(title="What you can offer")
            yield Buttons([self.button("Say that you will connect by API", "commit-to-api")])


def products_without_api(*, title: str) -> Text:
    bought = products_bought()

    def names(*, needs_api: bool) -> str:
        return ", ".join(product.name for product in bought if product.needs_api == needs_api) or "none at present"

    return Text(
        "The API lets your own software take signals and send readings. Of the products that the operator buys:",
        bullets=[
            f"With email, this website and meter files: {names(needs_api=False)}.",
            f"Only with the API: {names(needs_api=True)}.",
        ],
        title=title,
    )
