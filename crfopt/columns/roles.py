"""Which of a file's columns are the inputs, and which is the label, where no model has a say."""

from collections.abc import Sequence

from crfopt.columns import names
from crfopt.columns.profile import Profile, TableProfile
from crfopt.errors import CrfoptError, error_at
from crfopt.io.file import DataFile
from crfopt.io.options import ReadOptions
from crfopt.io.raw_table import RawTable
from crfopt.labels.schemes import are_spans
from crfopt.tables.table import Place, Roles, Table


class FileColumns:
    """`raw` holds the file's first sentences, and `chosen` the places of --input-columns."""

    def __init__(self, file: DataFile, raw: RawTable, options: ReadOptions) -> None:
        self.file, self.raw, self.options = file, raw, options
        self.chosen = tuple(file.find_column(each, raw, "input") for each in options.inputs)
        if len(set(self.chosen)) < len(self.chosen):
            raise self.error("--input-columns has a column twice; name each once")

    def for_training(self) -> Roles:
        file, options, chosen = self.file, self.options, self.chosen
        if len(file.inputs) + file.conllu < 2 and not chosen:
            remedy = "write a token and its label on each line, with a space or a tab between them"
            raise self.error(f"found only one column, so there are no labels; {remedy}")
        label = self.label(chosen)
        # A template file counts the sentence numbers among its columns, unless a header names them.
        unwanted = (label, *file.numbering) if options.columns_read is None else (label,)
        inputs = chosen or tuple(index for index in file.inputs if index not in unwanted)
        if not inputs:
            raise self.error("found no input column beside the label and the numbers")
        if options.word_first and not chosen:
            inputs = self._with_word_first(inputs)
        return self.roles(inputs, label)

    def gold_of_predictions(self) -> Place:
        file, told, last = self.file, self.options.label_column, self.file.width - 1
        if last < (len(names.CONLLU) if file.conllu else 1):
            raise self.error("found no predictions; they go in a last column, after the labels")
        if told is None:
            if file.conllu and file.label is not None:
                return file.label
            return 0 if self._label_is_first(0, last - 1) else last - 1
        if isinstance(told, int) and told < 0:
            message = "a negative --label-column might or might not count the predictions"
            raise self.error(f"{message}; give the gold column's number from 0")
        if (gold := file.find_column(told, self.raw)) == last:
            message = "the last column holds the predictions; --label-column names the gold labels"
            raise self.error(message)
        return gold

    def label(self, inputs: Sequence[Place] = ()) -> Place:
        """That of --label-column, or else the usual one. It may not be among `inputs`."""
        file, told = self.file, self.options.label_column
        label = self._usual_label() if told is None else file.find_column(told, self.raw)
        if label in inputs:
            message = f"column {label} is the label, so it cannot be an input too"
            raise self.error(f"{message}; change --input-columns or --label-column")
        if isinstance(label, int) and (label in file.inputs) == file.conllu:
            message = f"column {label}, {file.name_of(label)!r}, cannot be the label"
            raise self.error(f"{message}; name another with --label-column")
        return label

    def roles(self, inputs: tuple[Place, ...], label: Place | None) -> Roles:
        file, told = self.file, self.options.label_column
        return Roles(inputs, label, file.width, file.names, told, bool(self.chosen))

    def uninformative(self, places: Sequence[Place]) -> dict[Place, str]:
        table = Table(tuple(self.file.column(self.raw, p) for p in places), self.raw.starts)
        return {places[index]: why for index, why in TableProfile(table).uninformative.items()}

    def error(self, message: str) -> CrfoptError:
        return error_at(self.file.source, None, message)

    def unknown_label(self) -> CrfoptError:
        message = f"cannot tell which of {self.file.listing()} is the label"
        return self.error(f"{message}; name it with --label-column")

    def _with_word_first(self, inputs: tuple[Place, ...]) -> tuple[Place, ...]:
        """Columns that are left out later have no say: "text" may hold the whole sentence."""
        named = [place for place in inputs if names.plain(self.file.name_of(place)) in names.TOKEN]
        left_out = self.uninformative(inputs) if named else {}
        used = [place for place in inputs if place not in left_out]
        word = next((place for place in used if place in named), used[0])
        return inputs if word == used[0] else (word, *(place for place in inputs if place != word))

    def _usual_label(self) -> int:
        file = self.file
        free = [] if file.conllu else sorted({*file.inputs} - {*self.chosen, *file.numbering})
        is_first = len(free) > 1 and self._label_is_first(free[0], free[-1])
        if is_first or (self.chosen and len(free) == 1):
            return free[0]
        if file.label is None:
            raise self.unknown_label()
        return file.label

    def _label_is_first(self, first: int, last: int) -> bool:
        """Whether span labels stand where the words belong, and words stand last."""
        row = [Profile(cells, 500) for cells in self.raw.columns[first : last + 1]]
        labels, words, between = row[0], row[-1], (len(cells.values) for cells in row[1:-1])
        spans = {value for value in (*labels.values, *words.values) if are_spans({value, "B"})}
        if labels.share(spans.__contains__) < 0.9 or words.share(spans.__contains__) > 0.5:
            return False
        if len(words.values) * (1 if words.is_tags else 3) < max(between, default=0):
            return False  # the words are in between, so the last column may well be the label
        typed = any(len(value) > 2 for value in spans.intersection(labels.values))
        return typed or len(words.values) > 2 * len(labels.values)  # else B, I and O may be tokens
