"""Sentences in memory, column by column: what `io` reads and everything else works on."""
