"""A wall clock that is wrong, followed through to the trade and the signal."""

from datetime import timedelta

import pytest
from django.db import connection
from django.utils import timezone

from flexledger.dispatch.models import Instruction, Signal
from flexledger.eventlog import clock, jobs
from flexledger.eventlog.models import MARKET, Bookmark, Job, Record
from flexledger.portal.celery import app
from flexledger.registry.models import Postcode, Zone
from flexledger.timekeeping import queries, watch
from flexledger.timekeeping.models import Clock
from flexledger.trades.models import Opportunity
from tests.gateway import POSTCODES, ZONES, opportunity
from tests.live import NEXT_DAY, Live, award, moment

DAY, MINUTE = timedelta(days=1), timedelta(minutes=1)


class Server(Live):
    """`at` lets real time pass. The wall clock is out by `error`."""

    def __init__(self, time_machine, monkeypatch):
        super().__init__(time_machine)
        self.monkeypatch, self.true_time, self.error, self.boots = monkeypatch, timezone.now, timedelta(), 0
        self.database_time = self.wall
        monkeypatch.setattr(clock, "uptime", lambda: (self.true_time() - self.booted_at).total_seconds())
        monkeypatch.setattr(clock, "_boot_id", lambda: f"boot {self.boots}")
        monkeypatch.setattr(watch, "_database_time", lambda: self.database_time())

    def wall(self):
        return self.true_time() + self.error

    def restart(self):
        self.monkeypatch.setattr(clock, "steady", None)
        self.monkeypatch.setattr(timezone, "now", self.wall)
        with self.monkeypatch.context() as patch:
            patch.setattr(connection, "close", lambda: None)
            watch.start()
        watch.consult()

    def boot(self):
        self.boots, self.booted_at = self.boots + 1, self.true_time()
        self.restart()

    def home(self):
        return self.staff.get("/admin/").text

    def confirm_clock(self):
        doubt = self.staff.get("/admin/clock/").context["form"]["doubt"].value()
        return self.staff.post("/admin/clock/", {"doubt": doubt}, follow=True).text


@pytest.fixture
def server(db, time_machine, monkeypatch):
    """At 15:00 on Tuesday, with Secure due from 16:00 to 20:00 and a trade that closes at 23:00."""
    made = Server(time_machine, monkeypatch).load(award("north-a", product="secure"))
    times = {"opens_at": "2026-04-01 12:00", "closes_at": "2026-04-07 23:00", "accepts_at": "2026-04-20 12:00"}
    made.staff.load(Zone, ZONES)
    made.staff.load(Postcode, POSTCODES)
    trade = opportunity(start_date="2026-05-01", end_date="2026-05-31", **times)
    made.at("2026-04-01 09:00")
    made.offer(trade)
    made.at("15:00")
    made.boot()
    made.beat()
    return made


def stage():
    return Opportunity.objects.get().stage


def starts():
    return [(signal.raised_at, signal.starts_at) for signal in Signal.objects.filter(cause="issued").order_by("id")]


def about_the_clock(email):
    return [message.body.splitlines()[0] for message in email if "clock" in message.subject]


@pytest.fixture
def control(server, email):
    server.staff.user.email = "control@operator.example"
    server.staff.user.save()
    return email


def test_a_clock_that_is_a_day_fast_for_one_tick_closes_no_trade_and_costs_no_window_its_signal(server, control):
    server.error = DAY
    app.tasks["flexledger.advance_trades"].run()
    app.tasks["flexledger.issue_scheduled"].run()
    server.error = timedelta()
    server.beat("15:01")
    assert (stage(), starts()) == ("open", [])
    note = "The server's clock jumped forward by 24 hours, and came right again. The portal kept its own time."
    assert about_the_clock(control) == [note]
    assert "jumped forward by 24 hours" in server.home()
    server.beat("15:45")
    assert starts() == [(moment("15:45"), moment("16:00"))]
    server.beat("22:59")
    assert stage() == "open"
    server.beat("23:00")
    assert stage() == "unanswered"


def test_while_the_clock_is_a_day_fast_all_goes_on_at_the_true_time_through_restarts_and_a_reboot(server, control):
    server.error = DAY
    server.restart()  # Before any process has recorded the jump.
    assert timezone.now() == moment("15:00")
    clock.steady.began_in_a_jump = False  # As one of the older processes.
    server.beat("15:01")
    assert queries.state() == "in-doubt"
    assert "Check the clock" in server.home()
    assert "Check the clock" in server.staff.get("/admin/dispatch/instruction/control_room/").text
    server.at("15:20")
    server.restart()
    server.beat("15:30")
    server.boot()
    server.beat("15:45")
    assert (stage(), starts()) == ("open", [(moment("15:45"), moment("16:00"))])
    assert server.north.get("signals/")["results"]  # By the wall clock it has expired.
    server.error = timedelta()
    server.beat("15:55")
    assert queries.state() == "ok"
    assert not Record.objects.filter(recorded_at__gt=moment("15:55")).exists()
    assert "keeping its own time" in about_the_clock(control)[0]
    assert "came right again" in about_the_clock(control)[-1]


def test_a_clock_that_goes_back_holds_the_close_of_a_trade_but_no_signal(server):
    server.error = -DAY
    server.beat("15:45")
    server.beat("23:00")
    assert (stage(), starts()) == ("open", [(moment("15:45"), moment("16:00"))])
    server.error = timedelta()
    server.beat("23:01")
    assert stage() == "unanswered"


@pytest.mark.parametrize("how", ["suspended", "restarted", "rebooted"])
def test_a_day_of_real_downtime_is_caught_up_unattended_and_its_missed_window_raises_an_alert(server, control, how):
    server.at(f"{NEXT_DAY} 15:45")
    {"suspended": lambda: None, "restarted": server.restart, "rebooted": server.boot}[how]()
    server.beat()
    server.beat(f"{NEXT_DAY} 15:46")
    assert (stage(), queries.state(), about_the_clock(control)) == ("unanswered", "ok", [])
    assert starts() == [(moment(f"{NEXT_DAY} 15:45"), moment(f"{NEXT_DAY} 16:00"))]
    [missed] = [message for message in control if message.subject == "Scheduled delivery was missed"]
    assert missed.body.startswith(f"No signal was sent: {Instruction.objects.get(starts_at=moment('16:00'))}\n\n")
    assert server.home().count("Its scheduled time passed with no signal") == 1
    server.beat(f"{NEXT_DAY} 20:01")
    assert server.home().count("Its scheduled time passed with no signal") == 1


def test_a_jump_that_no_running_process_saw_is_downtime(server):
    server.at(moment("15:00") + timedelta(seconds=1))
    server.error = DAY
    server.restart()
    server.beat()
    assert stage() == "open"
    server.beat("15:01")
    assert (stage(), queries.state()) == ("unanswered", "ok")


def test_staff_confirm_a_clock_that_was_put_right_and_no_job_is_left_waiting_for_the_old_time(server):
    server.error = -DAY
    server.beat("15:01")
    shown = server.staff.get("/admin/clock/").context["form"]["doubt"].value()
    server.error = -2 * DAY
    server.beat("15:02")
    assert "Nothing was confirmed" in server.staff.post("/admin/clock/", {"doubt": shown}, follow=True).text
    jobs.enqueue("now", [{}], run="now", due_at=moment("15:02"))
    jobs.enqueue("dated", [{}], run="dated", due_at=moment("2026-05-01 00:00"))
    assert "You have confirmed" in server.confirm_clock()
    watch.look()
    then = moment("15:02") - 2 * DAY
    assert (timezone.now(), queries.state()) == (then, "ok")
    jobs.enqueue("straggler", [{}], run="straggler", due_at=moment("15:02"))
    watch.look()
    due = dict(Job.objects.filter(state="waiting").values_list("kind", "due_at"))
    assert due == {"now": then, "straggler": then, "dated": moment("2026-05-01 00:00")}
    assert not Bookmark.objects.filter(looked_at__gt=then).exists()
    assert "because officer confirmed it" in server.home()


def test_a_small_step_is_accepted_when_it_has_lasted_and_a_large_one_is_not(server):
    server.error = MINUTE
    server.beat("15:01")
    server.beat("15:15")
    assert timezone.now() == moment("15:15")
    server.beat("15:16")
    assert timezone.now() == moment("15:17")
    server.error += 10 * MINUTE
    server.beat("15:17")
    server.beat("22:55")
    assert (stage(), queries.state()) == ("open", "in-doubt")


def test_a_slow_clock_that_is_corrected_is_accepted_if_the_database_kept_the_right_time(server):
    server.database_time = lambda: server.true_time() + DAY
    server.beat("15:01")
    server.error = DAY
    server.beat("15:02")
    assert (timezone.now(), stage(), queries.state()) == (moment(f"{NEXT_DAY} 15:02"), "unanswered", "ok")
    assert "PostgreSQL" in Clock.objects.get().note


def test_another_machine_corrects_one_that_boots_wrong_and_vouches_for_one_that_was_paused(server):
    server.database_time = server.true_time
    watch.look()
    server.error = DAY
    server.boot()
    assert (timezone.now(), queries.state()) == (moment("15:00"), "in-doubt")
    Clock.objects.filter(boot_id="boot 1").update(seen_at=moment(f"{NEXT_DAY} 15:00"))
    watch.look()
    assert (timezone.now(), queries.state()) == (moment(f"{NEXT_DAY} 15:00"), "ok")


def test_a_machine_that_boots_behind_the_log_waits_until_its_clock_is_set(server):
    server.at("15:10")
    server.error = -365 * DAY
    server.boot()
    assert (clock.steady.is_behind(), queries.state()) == (True, "in-doubt")
    assert "is behind the log" in server.home()
    server.error = timedelta()
    server.beat("15:45")
    assert (clock.steady.is_behind(), queries.state()) == (False, "ok")
    assert starts() == [(moment("15:45"), moment("16:00"))]


def test_an_entry_from_the_future_is_reported_and_freezes_nothing(server, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(timezone, "now", lambda: moment(f"{NEXT_DAY} 15:00"))
        patch.setattr(clock, "steady", None)
        assert server.ask(start=f"{NEXT_DAY} 17:00", end=f"{NEXT_DAY} 18:00").status_code == 201
    assert Record.objects.in_chain(MARKET).last().recorded_at == moment(f"{NEXT_DAY} 15:00")
    server.at("15:10")
    server.boot()
    assert "which is still to come" in server.home()
    server.beat("23:00")
    assert stage() == "unanswered"
