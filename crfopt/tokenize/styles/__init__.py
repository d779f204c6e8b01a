"""A file for each family of tokenizers. `tokenizer.STYLES` lists them."""
