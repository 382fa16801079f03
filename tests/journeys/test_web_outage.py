"""The workers go on while the web server is down, so they must know that nobody can poll."""

import os
import signal

import pytest

from tests.journeys.test_dispatch import Market
from tests.live import award, clock_of, window

pytestmark = pytest.mark.once("postgresql")

IS_DOWN = "from flexledger.portal.monitoring.heartbeats import web_is_down; print(web_is_down())"
SIGNALS = "from flexledger.dispatch.models import Signal; print(list(Signal.objects.values_list('sent_at', flat=True)))"


@pytest.mark.redis
def test_a_schedule_that_is_signalled_while_the_web_server_is_down_is_assessed_from_its_return(portal):
    def says(code):
        return portal.run("shell", "--no-imports", "-c", code).stdout.strip()

    portal.env["FLEXLEDGER_STALL_SECONDS"] = "5"
    market = Market(portal, award("north-a", product="secure", windows=[window()]))
    assert market.api("north", "events/")["results"] == []
    os.killpg(portal.processes[0].pid, signal.SIGKILL)
    market.until(lambda: says(IS_DOWN) == "True")
    market.at("15:45")
    market.until(lambda: says(SIGNALS) == "[None]")
    market.at("17:45")
    _, market.address = portal.serve("serve", "--web-only")
    market.until(lambda: market.api("north", "events/1/")["assessed"])
    assert "18:00" <= clock_of(market.api("north", "events/1/")["assessed"][0]["start"]) < "18:05"
