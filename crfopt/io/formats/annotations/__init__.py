"""Annotation files: texts, with spans marked by their offsets.

A tool's module fills an `AnnotationFile`, which `labelling.data_file` turns into labelled tokens.
"""
