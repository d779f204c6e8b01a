"""Exports of annotation tools: texts, with spans marked by their offsets.

A tool's module fills an `Annotated`, and `labelling.data_file` turns that into labelled tokens.
"""
