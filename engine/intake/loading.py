"""Takes a file's facts into the store, without ever changing a stored level."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

from sqlalchemy import Connection, select

from engine.intake.pending import (
    Correction,
    Nature,
    Ruling,
    alert_on_pending,
    append_corrections,
    read_corrections,
    rule_on,
)
from engine.intake.reading import Batch
from engine.intake.usage import Difference, days_touched, same_count, same_value
from engine.store.journal import Transaction
from engine.store.observations import Observation, observations_between
from engine.store.tables import files, observations
from rules.market import Flag


@dataclass
class Loaded:
    new: int = 0
    replaced: int = 0
    """Values that no level had used."""
    unchanged: int = 0
    corrections: list[Correction] = field(default_factory=list)


def load_batch(txn: Transaction, batch: Batch) -> Loaded:
    differences = find_differences(txn.db, batch.observations)
    if txn.db.scalar(select(files.c.id).where(files.c.sha256 == batch.sha256).limit(1)):
        # A file sent again must not undo what came after it.
        differences = [each for each in differences if each.old is None]
    touched = days_touched(txn.db, differences)
    raised = read_corrections(txn.db, None, Ruling.DECLINED) if touched else []
    known = {each.fact[:4]: each.fact for each in raised}

    loaded, accepted = Loaded(), []
    for position, (old, new) in enumerate(differences):
        if position not in touched:
            accepted.append(new)
            loaded.new += old is None
            loaded.replaced += old is not None
        elif old is None:
            accepted.append(new)
            loaded.corrections.append(Correction(new, None, Nature.LATE, touched[position]))
        elif not ((waiting := known.get(new[:4])) and _same(waiting, new)):
            loaded.corrections.append(Correction(new, None, Nature.CHANGED, touched[position]))
    changed = loaded.new + loaded.replaced + len(loaded.corrections)
    loaded.unchanged = len(batch.observations) - changed
    if not changed:
        return loaded

    file_id = append_file(txn, batch)
    append_observations(txn, accepted, file_id)
    if loaded.corrections:
        _hold_for_an_operator(txn, [each._replace(file=file_id) for each in loaded.corrections])
    return loaded


def append_file(txn: Transaction, batch: Batch) -> int:
    return txn.append(files, [(batch.name, batch.sha256, batch.source)])[0]


def append_observations(txn: Transaction, facts: Sequence[Observation], file: int | None) -> None:
    txn.append(observations, ((*fact, file) for fact in facts))


def find_differences(db: Connection, facts: Sequence[Observation]) -> list[Difference]:
    """The facts that the store does not have as they are."""
    by_source: dict[tuple[str, str], list[Observation]] = defaultdict(list)
    for fact in facts:
        by_source[fact.kind, fact.name].append(fact)
    differences = []
    for (kind, name), group in by_source.items():
        days = {fact.day for fact in group}
        first, last = date.fromisoformat(min(days)), date.fromisoformat(max(days))
        stored = {(f.item, f.day): f for f in observations_between(db, kind, name, first, last)}
        for new in group:
            old = stored.get((new.item, new.day))
            if old is None:
                differences.append(Difference(None, new))
            elif old.flag == Flag.PRELIMINARY:
                if not _same(old, new):
                    differences.append(Difference(old if new.flag == old.flag else None, new))
            elif new.flag != Flag.PRELIMINARY and not _same(old, new := _completed(old, new)):
                differences.append(Difference(old, new))
    return differences


def _completed(old: Observation, new: Observation) -> Observation:
    """A file with no volume or open interest does not take away those that we have."""
    return new._replace(
        volume=new.volume or old.volume, open_interest=new.open_interest or old.open_interest
    )


def _same(old: Observation, new: Observation) -> bool:
    return (
        old.flag == new.flag
        and same_value(old, new)
        and same_count(old.volume, new.volume)
        and same_count(old.open_interest, new.open_interest)
    )


def _hold_for_an_operator(txn: Transaction, corrections: Sequence[Correction]) -> None:
    facts = {each.fact[:4] for each in corrections}
    earlier = read_corrections(txn.db, None)
    replaced = [
        each.id for each in earlier if each.nature is Nature.CHANGED and each.fact[:4] in facts
    ]
    rule_on(txn, replaced, Ruling.SUPERSEDED)
    append_corrections(txn, corrections)
    alert_on_pending(txn)
