from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.scheduled import scheduled
from flexledger.notifications.operations import emails, following
from flexledger.settlement.operations.notifications import EMAIL

tell_providers = scheduled("tell_providers", following.tell_providers, by=Actor.system("notifications"))
jobs.handler(EMAIL)(emails.email)
