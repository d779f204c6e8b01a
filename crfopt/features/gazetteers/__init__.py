"""Gazetteers, which the options call lexicons: lists of names, matched in sentences."""
