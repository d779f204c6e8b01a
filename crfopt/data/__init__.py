"""Column files and named corpora, read into tables of sentences."""
