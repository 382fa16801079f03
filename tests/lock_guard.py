"""In every test, a function that expands or calculates fails if it is called under the market's lock."""

import sys
from functools import wraps
from importlib import import_module
from traceback import walk_stack

import pytest

from flexledger.eventlog import log

NEVER_UNDER_THE_LOCK = {
    "rules.requirements": ["occurrences"],
    "rules.clearing": ["clear", "assess"],
    "rules.dispatch.merit": ["plan"],
    "registry.operations.units": ["_change_problems", "_asset_problems"],
    "trades.operations.fleets": ["_plan"],
    "trades.operations.weeks": ["_too_short"],
    "trades.queries.eligibility": ["group_problems", "clashes_with_awards", "clashes_with_responses"],
    "trades.queries.entries": ["read_entrants", "slots_of"],
    "dispatch.operations.notices": ["assets_named"],
    "baselines.operations.refreshing": ["_calculate"],
    "baselines.queries.outlook": ["missing_baselines"],
    "settlement.calculation": ["calculate"],
    "settlement.invoices.printing": ["invoice_pdf"],
    "reports.drafting": ["draft_reports"],
    "curtailment.operations.periods": ["_cleared"],
    "curtailment.operations.charges": ["_by_connection"],
}


def _is_making_the_demo():
    """Its whole story is one commit, made before anything is served."""
    return any(frame.f_globals["__name__"] == "flexledger.demo.story" for frame, _ in walk_stack(None))


def _guarded(function):
    @wraps(function)
    def call(*args, **kwargs):
        is_allowed = log.MARKET not in log._held.get() or _is_making_the_demo()
        assert is_allowed, f"{function.__name__} was called under the market's lock"
        return function(*args, **kwargs)

    return call


@pytest.fixture(scope="session", autouse=True)
def _nothing_calculates_under_the_lock():
    """A module that has imported a function by name gets the guarded one too."""
    modules = {name: import_module(f"flexledger.{name}") for name in NEVER_UNDER_THE_LOCK}
    functions = [getattr(modules[name], each) for name, own in NEVER_UNDER_THE_LOCK.items() for each in own]
    guards = {id(function): _guarded(function) for function in functions}
    for name, module in list(sys.modules.items()):
        if name.startswith("flexledger."):
            vars(module).update({key: guards[id(value)] for key, value in vars(module).items() if id(value) in guards})
