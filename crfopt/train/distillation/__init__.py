"""Distilling: a teacher labels plain text, and an ordinary model learns from that."""
