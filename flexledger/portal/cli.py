"""The `flexledger` command, which `manage.py` also is."""

import gc
import io
import os
import sys
from pathlib import Path

import django
from django.core.management import ManagementUtility, get_commands, load_command_class
from django.core.management.base import BaseCommand
from django.db import OperationalError

from flexledger.core.errors import Refusal

# Django's own commands that must work with no tables, or are the means of making them.
_WITHOUT_HOME = {"check", "diffsettings", "findstatic", "spectacular"}
_WITHOUT_MIGRATING = {"makemigrations", "migrate", "showmigrations", "sqlmigrate", "dbshell", "backup", "restore"}


def main(default_home: Path = Path("~/.flexledger")) -> None:
    if not os.environ.get("FLEXLEDGER_HOME"):
        # What goes into a log stays there, so the demo keeps out of the home that real work would use.
        os.environ["FLEXLEDGER_HOME"] = str(default_home / "demo" if sys.argv[1:2] == ["demo"] else default_home)
    os.environ["DJANGO_SETTINGS_MODULE"] = "flexledger.portal.settings"
    for stream in (sys.stdout, sys.stderr):
        # Under cron the locale may be ASCII, which has no £.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    gc.disable()  # Until the command is found: starting up makes little garbage, and looking for it is slow.
    if _is_own_command(sys.argv[1:2]):
        from flexledger.console.apps import AdminConfig

        AdminConfig.waits_for_routes = True
    try:
        _Utility(sys.argv).execute()
        sys.stdout.flush()
    except Refusal as refusal:
        sys.exit(str(refusal))
    except OperationalError as error:
        sys.exit(f"The database cannot be used: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again as it flushed on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)


def start_collecting() -> None:
    """Call this when starting up is over."""
    # Django and its libraries last as long as the process. Searching them for garbage would stall a held lock.
    gc.freeze()
    # Bulk work makes many thousands of objects that it goes on to use. By default they are searched every 700.
    gc.set_threshold(20_000)
    gc.enable()


def _is_own_command(words: list[str]) -> bool:
    return any([path.stem] == words for path in Path(__file__).parents[1].glob("*/management/commands/*.py"))


class _Utility(ManagementUtility):
    def fetch_command(self, subcommand: str) -> BaseCommand:
        from flexledger.portal import home

        command = super().fetch_command(subcommand)
        wants_help = self.argv[1] == "help" or {"-h", "--help"} & set(self.argv)
        if getattr(command, "needs_database", subcommand not in _WITHOUT_HOME) and not wants_help:
            home.prepare(migrate=subcommand not in _WITHOUT_MIGRATING)
            if _is_own_command([subcommand]) and subcommand not in _WITHOUT_MIGRATING:
                from flexledger.timekeeping import watch

                watch.start()
        start_collecting()
        return command

    def main_help_text(self, commands_only: bool = False) -> str:
        if commands_only:
            return super().main_help_text(commands_only)
        django.setup()
        own = {name: app for name, app in sorted(get_commands().items()) if app.startswith("flexledger.")}
        lines = [f"  {name:<16} {load_command_class(app, name).help}" for name, app in own.items()]
        others = "Add --help to a command for its options. Django's own, such as createsuperuser and migrate, work too."
        return "\n".join(["Commands:", *lines, "", others])
