"""Feature templates: their language, and the attributes that they give to a table's tokens."""
