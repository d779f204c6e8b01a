"""Raw text to tokens, and labelled tokens back to spans of the text.

All but `batch` import only the standard library and one another, so an export can carry them.
"""
