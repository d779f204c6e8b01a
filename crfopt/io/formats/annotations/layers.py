"""Choosing among the layers of an annotation file."""

from crfopt.errors import error_at
from crfopt.io.formats.annotations.file import AnnotationFile
from crfopt.io.options import ReadOptions


def keep_layers(file: AnnotationFile, options: ReadOptions) -> str | None:
    """Those that --label-column names, as A or A+B; or those of training; or the only one.

    Returns the choice, if it should hold for other files too.
    """
    layers = list(dict.fromkeys(span.layer for each in file.documents for span in each.spans))
    main = [layer for layer in layers if layer not in file.optional]
    is_told = options.label_column is not None and not options.label_is_remembered
    wanted = options.layer if options.label_column is None else options.label_column
    named = [str(wanted)] if wanted in layers else str(wanted).split("+")
    chosen = [_layer(name, layers, file) for name in named]
    is_found = not set(chosen).isdisjoint(layers)
    if wanted is None or not (is_told or is_found):
        chosen = main
        if len(main) > 1:
            found = f"found spans in the layers {', '.join(main)}"
            remedy = f"name one with --label-column, or several as in {main[0]}+{main[1]}"
            if "spans" in main:
                remedy += (
                    " (--label-column spans reads what `tag --text` wrote, not the older ones)"
                )
            raise error_at(file.source, None, f"{found}; {remedy}")
        if wanted is not None and main and file.declares_layers:
            file.warnings.append(f"no spans in {wanted}, which training read, so {main[0]} is read")
        if unread := [layer for layer in layers if layer not in main]:
            file.warnings.append(f"not read unless --label-column names it: {', '.join(unread)}")
    elif main and not is_found:
        remedy = f"choose from {', '.join(layers)}" if any(layers) else "leave out --label-column"
        raise error_at(file.source, None, f"there is no layer {wanted!r}; {remedy}")
    elif absent := [layer for layer in chosen if layer not in layers]:
        file.warnings.append(f"no spans in the layer {', '.join(absent)}")
    for document in file.documents:
        document.spans[:] = [span for span in document.spans if span.layer in chosen]
    return "+".join(chosen) if file.declares_layers and chosen else None


def _layer(name: str, layers: list[str], file: AnnotationFile) -> str:
    return name if name in layers else file.aliases.get(name, name)
