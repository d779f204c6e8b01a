"""Raw text to tokens, and labelled tokens back to spans of the text.

These modules import only the standard library and one another, so an exported model can carry them.
"""
