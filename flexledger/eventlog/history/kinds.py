"""The kinds of record that events concern, and what people and the API call them."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from string import Formatter
from typing import Any, NamedTuple, TypeVar

from django.db.models import Model, QuerySet, TextField, Value
from django.db.models.functions import Cast

from flexledger.core.calendar import Month, date_text, parse_date

M = TypeVar("M", bound=Model)
T = TypeVar("T")
Key = int | str

_NAMED_IN_A_LIST = 3

kinds: dict[str, "Kind"] = {}
actors: dict[str, "Kind"] = {}
gatherers: dict[type[Model], Callable[[Any], Iterable["Subject"]]] = {}
batch_finders: dict[type[Model], Callable[[Any], Sequence[int]]] = {}


class Subject(NamedTuple):
    kind: "Kind"
    key: Key


class _Filler(Formatter):
    def format_field(self, value: Any, format_spec: str) -> Any:
        if format_spec == "date":
            return date_text(parse_date(value))
        return Month.parse(value).name if format_spec == "month" else format(value, format_spec)


_FILLER = _Filler()


class Kind:
    """A kind of record. Its name is stored in the index of the log, so must not change.

    `words`, `ref` and `path` are templates of the model's fields, with `{pk}` for the key. Of several `words`, the
    first with no empty field is used. `path` is where a provider reads the record, if it can. A kind whose events
    list thousands of records at once `is_bulk`, which packs its index. `seen_with` is the model whose viewers may see
    it, and `shown_as` what the feed calls it. A kind with no history is only ever named. The events of one that
    `is_confidential` are kept from anyone who may not view it, even if they may read the log.
    """

    def __init__(
        self,
        name: str,
        model: type[Model],
        *words: str,
        ref: str = "{pk}",
        path: str = "",
        is_bulk: bool = False,
        seen_with: type[Model] | None = None,
        shown_as: str = "",
        has_history: bool = True,
        is_confidential: bool = False,
    ) -> None:
        if name in kinds:
            raise TypeError(f"the kind {name} is defined twice")
        self.name, self.model, self.ref, self.path, self.is_bulk = name, model, ref, path, is_bulk
        self.shown_as, self.is_confidential = shown_as or name, is_confidential
        self.words = [(template, _fields(template)) for template in words]
        self.columns = sorted({field for template in (*words, ref, path) for field in _fields(template)})
        options = (seen_with or model)._meta
        self.permission = f"{options.app_label}.view_{options.model_name}"
        kinds[name] = self
        if has_history:
            gatherers.setdefault(model, lambda record: [self(record.pk)])

    def __call__(self, key: Key) -> Subject:
        return Subject(self, key)

    def where(self, **filters: object) -> list[Subject]:
        return [self(key) for key in self.model._default_manager.filter(**filters).values_list("pk", flat=True)]


def _fields(template: str) -> list[str]:
    return [field for _, field, _, _ in _FILLER.parse(template) if field and field != "pk"]


def gathers(model: type[M], subjects: Callable[[M], Iterable[Subject]]) -> None:
    """Say whose events make up a record's history, where that is more than its own."""
    gatherers[model] = subjects


def made_by_batches(model: type[M], event_ids: Callable[[M], Sequence[int]]) -> None:
    """For a record that itself lists the events that made it, so needs no index."""
    batch_finders[model] = event_ids


def acts_as(prefix: str, kind: Kind) -> None:
    """An actor called `prefix:key` is that record."""
    actors[prefix] = kind


class Names:
    """Names for one reader: a provider, who is given only its own records, or else staff.

    `focus` is what the reader is looking at, which a sentence about many records puts first.
    """

    def __init__(self, *, provider_id: int | None = None, focus: Collection[Subject] = ()) -> None:
        self.provider_id, self._focus = provider_id, set(focus)
        self._wanted: dict[Kind, set[Key]] = defaultdict(set)
        self._found: dict[tuple[str, str], dict[str, str]] = {}

    def fill(self, write: Callable[[], T]) -> T:
        """Run `write` once to learn which names it uses, fetch them all in one query, and run it again."""
        write()
        width = max((len(kind.columns) for kind in self._wanted), default=0)
        # A page with no names asks too, so that the number of queries never depends on what the page holds.
        first, *rest = [self._rows(*each, width) for each in (self._wanted or {kinds["staff"]: set()}).items()]
        for name, key, *values in first.union(*rest, all=True) if rest else first:
            self._found[name, key] = dict(zip(kinds[name].columns, values, strict=False))
        return write()

    def _rows(self, kind: Kind, keys: set[Key], width: int) -> QuerySet[Any, Any]:
        rows: Any = kind.model._default_manager.filter(pk__among=list(keys)).order_by()
        if self.provider_id is not None and hasattr(kind.model, "provider_id"):
            rows = rows.filter(provider_id=self.provider_id)
        columns: list[Any] = [Value(kind.name), "pk", *kind.columns, *[Value("")] * (width - len(kind.columns))]
        cast = {f"named_{index}": Cast(column, TextField()) for index, column in enumerate(columns)}
        found: QuerySet[Any, Any] = rows.annotate(**cast).values_list(*cast)
        return found

    def fields(self, kind: Kind, key: Key) -> dict[str, Any] | None:
        """None if there is no such record for this reader."""
        self._wanted[kind].add(key)
        found = self._found.get((kind.name, str(key)))
        return None if found is None else {**found, "pk": key}

    def __call__(self, kind: Kind, key: Key) -> str:
        if fields := self.fields(kind, key):
            for template, needed in kind.words:
                if all(fields[field] for field in needed):
                    return _FILLER.format(template, **fields)
        return f"an unknown {kind.name.replace('-', ' ')}"

    def first(self, kind: Kind, items: Sequence[T], key: Callable[[T], Key]) -> T:
        """The item that the reader is looking at, or else the first."""
        return next((item for item in items if kind(key(item)) in self._focus), items[0])

    def few(self, kind: Kind, keys: Sequence[Key]) -> str:
        """As in: unit a, unit b, unit c and 497 more."""
        ordered = sorted(keys, key=lambda key: kind(key) not in self._focus) if self._focus else keys
        named = [self(kind, key) for key in ordered[:_NAMED_IN_A_LIST]]
        if len(keys) > len(named):
            named.append(f"{len(keys) - len(named):,} more")
        return " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]])) or "none"
