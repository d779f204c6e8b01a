"""Which of a file's columns are the inputs, and which is the label."""
