from typing import Any

from flexledger.eventlog.commands import Command as Base
from flexledger.portal.celery import require_redis, run


class Command(Base):
    help = "Run Celery's scheduler, which moves deadlines, sweeps jobs and starts each close. It needs REDIS_URL."

    def handle(self, **options: Any) -> None:
        require_redis()
        run("beat")
