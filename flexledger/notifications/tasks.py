from functools import partial

from flexledger.eventlog import jobs
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.scheduled import scheduled
from flexledger.notifications.operations import emails, following
from flexledger.settlement.operations.notifications import EMAIL

BY = Actor.system("notifications")

tell_providers = scheduled("tell_providers", following.tell_providers, by=BY)
jobs.handler(following.TELL)(partial(following.tell, by=BY))
jobs.handler(EMAIL)(emails.email)
