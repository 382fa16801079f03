"""Everything that is measured at one size."""

import sys
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.national import databases, files, loop, month, steps
from benchmarks.national.processes import Cost, elsewhere, measure, workers

BOOK, READINGS, ASSETS = "Import the book", "Import the readings", "Import the assets"
CLOSES = {1: "Close, one worker", 2: "Close, two workers"}
VERIFY, REBUILD = "Verify", "Rebuild"


def bare(name: str) -> str:
    return f"{name}, no assets"


@dataclass
class Trial:
    server: databases.Server
    size: month.Size
    costs: dict[str, Cost] = field(default_factory=dict)
    waits: dict[str, list[float]] = field(default_factory=dict)
    """For the market's lock, during each close."""
    statements: list[dict[str, int]] = field(default_factory=list)
    """Each provider's pence, after each close and each rebuild."""
    loop_seconds: float = 0
    owed: dict[str, int] = field(default_factory=dict)
    mib_on_disk: int = 0

    def play(self, network: str, folder: Path, *, assets: files.Commands, cover: str) -> None:
        """The month is measured first with no assets, so that their fixed cost cannot flatter its growth."""
        with self.server.database(network) as imported:
            self._import(folder, cover)
            with self.server.database(imported):
                self._close(bare(CLOSES[2]), 2)
                self._replay(bare(VERIFY), bare(REBUILD))
            self._measure(ASSETS, assets)
            with self.server.database(imported):
                self._close(CLOSES[1], 1)
            self.loop_seconds, self.owed = elsewhere(loop.pay, self.size)
            with self.server.database(imported):
                self._close(CLOSES[2], 2)
                self.mib_on_disk = databases.mib_on_disk()
                self._replay(VERIFY, REBUILD)

    def play_calculated(self, network: str, folder: Path, *, assets: files.Commands, cover: str) -> None:
        """Only the close, which here checks each calculated baseline against its unit's assets."""
        with self.server.database(network):
            self._import(folder, cover)
            self._measure(ASSETS, assets)
            elsewhere(steps.form_units)
            databases.settle_down()
            self._close(CLOSES[2], 2)
            self.mib_on_disk = databases.mib_on_disk()
        self.loop_seconds, self.owed = elsewhere(loop.pay, self.size)

    @property
    def is_right(self) -> bool:
        return all(each == self.owed for each in self.statements)

    def _import(self, folder: Path, cover: str) -> None:
        self._measure(BOOK, elsewhere(files.write_book, folder, self.size))
        self._measure(READINGS, elsewhere(files.write_readings, folder, self.size, cover))

    def _measure(self, name: str, commands: files.Commands, helpers: list[int] | None = None) -> None:
        self.costs[name] = measure(commands, server=self.server.pid, helpers=helpers or ())
        print(f"{self.size.units:,} units. {name}: {self.costs[name].seconds:.1f} s", file=sys.stderr)
        databases.settle_down()

    def _close(self, name: str, number: int) -> None:
        with workers(number) as pids, databases.waits_for_the_market() as self.waits[name]:
            self._measure(name, [["close_month", str(month.MONTH)]], pids)
        self.statements.append(elsewhere(steps.statements))

    def _replay(self, verify: str, rebuild: str) -> None:
        self._measure(verify, [["verify_log"]])
        self._measure(rebuild, [["rebuild"]])
        self.statements.append(elsewhere(steps.statements))
