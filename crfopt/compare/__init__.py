"""Several optimizers on one problem: running them, and their traces as data, tables and plots."""
