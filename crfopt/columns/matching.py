"""Which of a file's columns are those that a model reads, and which holds gold labels, if any.

A file may be laid out as the training data was, or have only the columns that the model reads;
either with gold labels or without. Where its width fits several of those, its cells decide.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from crfopt.columns.profile import CONSTANT, Profile
from crfopt.columns.roles import FileColumns
from crfopt.errors import CrfoptError, warn
from crfopt.io.file import DataFile
from crfopt.io.options import ReadOptions
from crfopt.io.raw_table import RawTable
from crfopt.tables.table import Place, Roles
from crfopt.tokenize.tokenizer import Tokenizer

_NO_LABEL = ("", "_", "?")  # what stands in a gold column where the label is not known


@dataclass(frozen=True)
class Expected:
    """What a model reads, and what it remembers of its training files."""

    inputs: int  # with those that it leaves out
    left_out: tuple[int, ...] | None = None  # None unless training sought uninformative ones
    columns_read: int | None = None  # how far its template reaches among the others
    labels: Collection[str] = ()
    headings: Sequence[str] = ()
    label_column: int | str | None = None
    chosen: Roles | None = None  # if --input-columns was given
    tokenizer: Tokenizer | None = None

    @property
    def bare(self) -> int:
        return self.inputs - len(self.left_out or ())

    @property
    def is_vetted(self) -> bool:
        """Whether its inputs were checked or chosen, so that a counter is hardly one."""
        return self.left_out is not None or self.chosen is not None

    def used(self, inputs: Sequence[Place]) -> list[Place]:
        """Those of `inputs` that the model does not leave out."""
        unused = (self.left_out or ()) if len(inputs) == self.inputs else ()
        return [place for index, place in enumerate(inputs) if index not in unused]


class Matcher(FileColumns):
    def __init__(
        self, file: DataFile, raw: RawTable, options: ReadOptions, model: Expected
    ) -> None:
        super().__init__(file, raw, options)
        self.model, self._uninformative = model, self.uninformative(file.inputs)
        self._told, self._remembered = map(self._find, (options.label_column, model.label_column))
        self._numbers = {  # these could not be an input which just happens to be constant here
            place
            for place, why in self._uninformative.items()
            if why != CONSTANT or (place == 0 and raw.columns[0].values[0].isdecimal())
        }

    def best(self) -> Roles:
        file, model = self.file, self.model
        if chosen := self.chosen:
            if len(chosen) not in (model.inputs, model.bare):
                message = f"--input-columns names {len(chosen)}, but the model reads {model.bare}"
                raise self.error(f"{message}; name those that it was trained on")
            return self._with_gold(chosen)
        if named := self._by_name():
            return self._with_gold(named)
        if file.conllu:
            if model.bare > 1:
                message = f"CoNLL-U gives one input, the form, but the model reads {model.bare}"
                raise self.error(f"{message}; name them with --input-columns")
            return self._with_gold(file.inputs)
        layouts = [*self._as_chosen(), *self._of_width(file.inputs), *self._with_fewer()]
        if model.is_vetted or not layouts:
            layouts += self._without(self._numbers)
        layouts = layouts or self._without(self._uninformative)
        if not layouts:
            return self._with_more()
        best = min(layouts, key=self._faults)
        word = model.used(best.inputs)[0]
        if model.left_out is not None and model.bare > 1 and word in self._numbers:
            warn(
                f"{file.source}: column {word} only numbers the rows, yet it is read as the word; "
                f"is one of the model's {model.bare} inputs missing?"
            )
        return best

    def _faults(self, layout: Roles) -> tuple[bool, ...]:
        """What speaks against a layout, the gravest first."""
        used = self.model.used(layout.inputs) if self.model.is_vetted else []
        is_long = self.raw.starts[-1] >= 20  # in fewer tokens, a real input may well be constant
        return (
            any(place in self._numbers for place in used),
            any(place in self._uninformative for place in used) and is_long,
            layout.label is not None and not self._holds_labels(layout.label, _NO_LABEL),
            layout.label is None,
        )

    def _by_name(self) -> tuple[Place, ...]:
        """The columns with the model's headings. In the file's order, unless one was chosen."""
        headings = self.model.headings
        for wanted in (headings, self.model.used(headings)):
            places = [place for name in wanted if (place := self._find(name)) is not None]
            if wanted and len(set(places)) == len(wanted):
                return tuple(places if self.model.chosen else sorted(places))
        return ()

    def _as_chosen(self) -> Iterator[Roles]:
        """The columns with the numbers that --input-columns gave in training."""
        trained, file = self.model.chosen, self.file
        if trained is None or (file.names and self.model.headings):
            return
        inputs = [place for place in trained.inputs if isinstance(place, int)]
        if len(inputs) != self.model.inputs or not isinstance(trained.label, int):
            return
        if file.width == trained.width:
            yield self.roles(tuple(inputs), self._told if self._told is not None else trained.label)
        elif file.width == trained.width - 1:
            yield self.roles(tuple(place - (place > trained.label) for place in inputs), None)

    def _of_width(self, columns: tuple[int, ...]) -> Iterator[Roles]:
        """`columns` as just the model's inputs, or as those and a label."""
        told_by_name = isinstance(self.options.label_column, str) and self._told is not None
        for count in dict.fromkeys((self.model.inputs, self.model.bare)):
            if len(columns) == count and not told_by_name:
                yield self.roles(columns, None)
            elif len(columns) == count + 1:
                for label in self._labels_among(columns):
                    yield self.roles(tuple(index for index in columns if index != label), label)

    def _labels_among(self, columns: tuple[int, ...]) -> Sequence[Place]:
        """Where the label should be, and where else labels are."""
        if self.options.label_column is not None:
            return [*{self.label()}.intersection(columns)]
        usual = [i for each in (self._remembered, self.file.label) for i in columns if i == each]
        found = [index for index in (*usual, columns[-1], columns[0]) if self._holds_labels(index)]
        if not usual and not found:
            found = [index for index in columns if self._holds_labels(index, _NO_LABEL)]
        if not usual and not found and columns == self.file.inputs:
            raise self.unknown_label()
        return [*usual[:1], *found]

    def _without(self, unwanted: Collection[Place]) -> list[Roles]:
        rest = tuple(index for index in self.file.inputs if index not in unwanted)
        layouts = self._of_width(rest) if unwanted else ()
        return [each for each in layouts if not self._holds_labels(each.inputs[-1])]

    def _with_fewer(self) -> Iterator[Roles]:
        """Without the last inputs, which the model's template does not read."""
        columns, read = self.file.inputs, self.model.columns_read
        if read is not None and read <= len(columns) <= self.model.bare:
            if len(columns) > read and self._holds_labels(columns[-1]):
                yield self.roles(columns[:-1], columns[-1])
            yield self.roles(columns, None)

    def _with_more(self) -> Roles:
        """The first columns of a file that has more than the model reads."""
        file, bare = self.file, self.model.bare
        columns = [i for i in file.inputs if i != self._told and i not in self._numbers]
        if len(varied := [i for i in columns if i not in self._uninformative]) >= bare:
            columns = varied if self.model.is_vetted else columns
        if len(columns) <= bare or self._holds_labels(columns[0]):
            raise self._misfit()
        inputs, others = tuple(columns[:bare]), columns[bare:]
        if self.options.label_column is None:
            label = self._gold_among((self._remembered, *others), inputs)
        else:
            label = file.find_column(self.options.label_column, self.raw)
        if label is None and file.wordy:
            raise self._misfit()
        gold = "" if label is None else f", and any gold labels from column {label}"
        warn(
            f"{file.source}: found {_columns(len(file.inputs))}, but the model reads {bare}, so "
            f"its input is taken from column {', '.join(map(str, inputs))}{gold}; "
            "to choose, give --input-columns and --label-column"
        )
        return self.roles(inputs, label)

    def _misfit(self) -> CrfoptError:
        count, bare = len(self.file.inputs), self.model.bare
        remedy = f"give {_columns(bare)}, or {bare + 1} with the gold label"
        if count > bare:
            remedy = "name its inputs with --input-columns"
        if self.file.wordy:
            remedy += ", or if this is running text, tag it with --text"
        message = f"found {_columns(count)}, but the model reads {bare}"
        return self.error(f"{message}; {remedy}")

    def _with_gold(self, inputs: tuple[Place, ...]) -> Roles:
        """Inputs that are certain, and whichever other column is the label."""
        file = self.file
        if self.options.label_column is not None and len(inputs) < file.width:
            return self.roles(inputs, self.label(inputs))
        usual = file.label if self.model.label_column is None else self._remembered
        found = self._gold_among([usual], inputs)  # whatever the others hold, such as predictions
        if found is None:
            found = self._gold_among((file.label, *file.inputs), inputs)
        return self.roles(inputs, usual if found is None and usual not in inputs else found)

    def _gold_among(self, places: Sequence[Place | None], inputs: Sequence[Place]) -> Place | None:
        """The first that is full of the model's labels: other labels may share O with those."""
        free = [place for place in places if place is not None and place not in inputs]
        found = (p for share in (0.95, 0.5) for p in free if self._holds_labels(p, share=share))
        return next(found, None)

    def _holds_labels(self, place: Place, also: tuple[str, ...] = (), share: float = 0.5) -> bool:
        """Whether most of a column's cells are the model's labels, or sets such as A|B of them."""
        cells, known = Profile(self.file.column(self.raw, place)), {*self.model.labels, *also}
        return cells.share(lambda v: v in known or known.issuperset(v.split("|"))) > share

    def _find(self, wanted: int | str | None) -> Place | None:
        try:
            return None if wanted is None else self.file.find_column(wanted, None)
        except CrfoptError:
            return None


def _columns(count: int) -> str:
    return f"{count} column{'s' * (count != 1)}"
