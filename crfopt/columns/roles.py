"""Which of a file's columns are the inputs, and which is the label, in data to train on."""

from crfopt.columns import checks, names
from crfopt.columns.idle import idle_columns, sample_of, share_of
from crfopt.errors import CrfoptError, error_at
from crfopt.io.file import DataFile
from crfopt.io.grid import Grid
from crfopt.io.options import ReadOptions
from crfopt.labels import schemes
from crfopt.tables.table import Place, Roles, Table


def roles_in_training(file: DataFile, grid: Grid, options: ReadOptions) -> Roles:
    """`grid` holds the file's first sentences."""
    chosen = chosen_inputs(file, grid, options)
    if len(file.inputs) + file.conllu < 2 and not chosen:
        raise error_at(
            file.source,
            None,
            "found only one column, so there are no labels; write a token and its label on each "
            "line, with a space or a tab between them",
        )
    label: Place
    if options.label_column is None:
        label = _usual_label(file, grid, chosen)
    else:
        label = file.find_column(options.label_column, grid)
    check_label(file, label, chosen)
    # A template file counts the sentence numbers among its columns, unless a header names them.
    unwanted = (label, *file.numbering) if options.columns_read is None else (label,)
    inputs = chosen or tuple(index for index in file.inputs if index not in unwanted)
    if not inputs:
        raise error_at(file.source, None, "found no input column beside the label and the numbers")
    if options.word_first and not chosen:
        inputs = _with_word_first(file, grid, inputs)
    return Roles(inputs, label, file.width, file.names, options.label_column, bool(chosen))


def _with_word_first(file: DataFile, grid: Grid, inputs: tuple[Place, ...]) -> tuple[Place, ...]:
    """Idle columns have no say, as they are left out later: "text" may hold the whole sentence."""
    named = [place for place in inputs if names.plain(file.name_of(place)) in names.TOKEN]
    if named in ([], [inputs[0]]):
        return inputs
    idle = idle_columns(Table(tuple(file.column(grid, place) for place in inputs), grid.starts))
    used = [place for index, place in enumerate(inputs) if index not in idle]
    word = next((place for place in used if place in named), used[0])
    return inputs if word == used[0] else (word, *(place for place in inputs if place != word))


def chosen_inputs(file: DataFile, grid: Grid, options: ReadOptions) -> tuple[Place, ...]:
    """Those of --input-columns."""
    places = tuple(file.find_column(each, grid, "input") for each in options.inputs)
    if len(set(places)) < len(places):
        raise error_at(file.source, None, "--input-columns has a column twice; name each once")
    return places


def check_label(file: DataFile, label: Place, chosen: tuple[Place, ...]) -> None:
    if label in chosen:
        message = f"column {label} is the label, so it cannot be an input too"
        raise error_at(file.source, None, f"{message}; change --input-columns or --label-column")
    if isinstance(label, int) and (label in file.inputs) == file.conllu:
        message = f"column {label}, {file.name_of(label)!r}, cannot be the label"
        raise error_at(file.source, None, f"{message}; name another with --label-column")


def unknown_label(file: DataFile) -> CrfoptError:
    message = f"cannot tell which of {file.listing()} is the label"
    return error_at(file.source, None, f"{message}; name it with --label-column")


def _usual_label(file: DataFile, grid: Grid, chosen: tuple[Place, ...]) -> int:
    free = [index for index in file.inputs if index not in (*chosen, *file.numbering)]
    if chosen and len(free) == 1 and not file.conllu:
        return free[0]
    if not file.conllu and len(free) > 1 and label_is_first(grid, free[0], free[-1]):
        return free[0]
    if file.label is None:
        raise unknown_label(file)
    return file.label


def label_is_first(grid: Grid, first: int, last: int) -> bool:
    """Whether span labels stand where the words belong, and words stand last."""
    labels, words = (sample_of(grid.columns[index], 500) for index in (first, last))
    if share_of(labels, _is_span) < 0.9 or share_of(words, _is_span) > 0.5:
        return False
    between = (len(sample_of(cells, 500).values) for cells in grid.columns[first + 1 : last])
    if len(words.values) * (1 if checks.are_tags(words) else 3) < max(between, default=0):
        return False  # the words are in between, so the last column may well be the label
    typed = any(len(value) > 2 for value in filter(_is_span, labels.values))
    return typed or len(words.values) > 2 * len(labels.values)  # else B, I and O may be the tokens


def _is_span(value: str) -> bool:
    return schemes.are_spans({value, "B"})
