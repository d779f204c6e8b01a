"""Small models: without their zeros, shrunk, and packed for the file."""
