import pytest
from django.core.management import CommandError

from flexledger.core.errors import InvalidInput
from flexledger.eventlog import log, triggers
from flexledger.eventlog.models import Chain, Record
from flexledger.eventlog.verification import LogDamaged
from tests import market, tampering
from tests.commands import run

CHAINS = pytest.mark.parametrize(("chain", "name"), [(0, "market"), (1, "readings of provider 1")])


@pytest.fixture
def kept(db, tmp_path):
    """What verify_log printed, for a market whose readings no seal covers yet."""
    market.load()
    market.send(market.half_hours("north-1"))
    market.send(market.half_hours("north-1", second="-100"))
    (tmp_path / "heads").write_text(run("verify_log"))
    return tmp_path / "heads"


def move_head(chain):
    last = Record.objects.in_chain(chain).last()
    Chain.objects.filter(id=chain).update(position=last.position, hash=last.hash)
    triggers.install()
    assert "intact" in run("verify_log")


def test_a_head_from_earlier_passes_in_each_of_its_forms_as_the_log_grows(kept):
    head = Chain.objects.get(id=0)
    market.close()
    digest = bytes(head.hash).hex()
    for form in (kept.read_text().splitlines()[0], f"Market log at position {head.position}: {digest}", digest.upper()):
        assert "still has the 1 head that" in run("verify_log", "--head", form)
    kept.write_bytes(kept.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert "still has the 3 heads that" in run("verify_log", "--heads", kept)


@CHAINS
def test_a_tail_that_was_cut_off_is_found_only_with_a_head_from_outside(kept, chain, name):
    last = Record.objects.in_chain(chain).last()
    tampering.lift_triggers()
    Record.objects.filter(id=last.id).delete()
    move_head(chain)
    with pytest.raises(LogDamaged, match=f"^{name}, position {last.position}: is missing: the chain has been cut"):
        run("verify_log", "--heads", kept)
    with pytest.raises(LogDamaged, match="is not in the log"):
        run("verify_log", "--head", bytes(last.hash).hex())


@CHAINS
def test_a_chain_that_was_rewritten_consistently_is_found_only_with_a_head_from_outside(kept, chain, name):
    tampering.lift_triggers()
    previous = bytes(32)
    for record in Record.objects.in_chain(chain):
        record.actor = "staff:9" if record.position == 1 else record.actor
        record.hash = previous = log.digest(record, previous)
        record.save()
    move_head(chain)
    with pytest.raises(LogDamaged, match=f"^{name}, position {record.position}: does not have the hash that was kept"):
        run("verify_log", "--heads", kept)


def test_a_mangled_head_or_a_file_with_none_is_refused_rather_than_passed(kept):
    first, *rest = kept.read_text().splitlines()
    with pytest.raises(CommandError, match="is not one head"):
        run("verify_log", "--head", first[:-1])
    for text, cause in (("\n".join([*rest, first[:-1]]), "heads, line 4: .* is not one head"), ("", "holds no head")):
        kept.write_text(text)
        with pytest.raises(InvalidInput, match=cause):
            run("verify_log", "--heads", kept)
