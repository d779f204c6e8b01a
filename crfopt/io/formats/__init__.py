"""The formats of data files. A format's module offers two functions of an `InputFile`:

    recognises(infile) -> bool
    open_file(infile, options) -> DataFile

Modules that start with _ are helpers. This one imports nothing, so `--help` lists names at no cost.
"""

# The name for --format, and its module. Without that option, the last to recognise a file reads it.
FORMATS = {
    "conll": "token_lines",
    "tsv": "token_lines",
    "conllu": "token_lines",
    "csv": "token_lines",
    "tagged": "tagged_words",
    "rows": "sentence_rows",
    "crfsuite": "crfsuite",
    "jsonl": "json_lines",
    "doccano": "annotations.json_records",
    "prodigy": "annotations.json_records",
    "spacy": "annotations.json_records",
    "label-studio": "annotations.json_records",
    "docbin": "annotations.docbin",
    "pubtator": "annotations.pubtator",
    "xml": "annotations.inline_xml",
    "webanno": "annotations.webanno",
    "brat": "annotations.brat",
}
