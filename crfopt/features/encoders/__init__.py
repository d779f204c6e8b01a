"""Pretrained encoders, frozen, as a source of dense features. Only `network.py` imports torch."""
