from datetime import datetime
from functools import partial

from flexledger.eventlog import idempotency, jobs
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.scheduled import scheduled
from flexledger.outbox import sending
from flexledger.registry import key_links
from flexledger.registry.operations import asset_review, parameters, roles
from flexledger.registry.operations.zones import ASSIGN_ZONES

forget_old_answers = scheduled("forget_old_answers", idempotency.forget_old_answers)
carry_over_roles = scheduled("carry_over_roles", roles.carry_over_roles, by=Actor.system("upgrade"))
sending.renews(key_links.KIND, key_links.renew)
jobs.handler(parameters.APPLY_PLAN)(partial(parameters.apply_due_plans, by=Actor.system("parameters")))


@jobs.handler(ASSIGN_ZONES)
def assign_zones(*, actor: str, now: datetime) -> None:
    asset_review.assign_zones(by=Actor(actor), now=now)
