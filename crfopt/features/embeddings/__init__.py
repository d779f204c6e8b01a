"""Word embeddings: learning them, reading them, and the word classes that a model keeps."""
