"""A trained model: tagging, saving and loading."""
