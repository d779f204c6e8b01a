"""Raw text to tokens, and labelled tokens back to spans of the text.

All but `batch` need nothing beyond the standard library, so an export can carry them.
"""
