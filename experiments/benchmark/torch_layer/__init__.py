"""The PyTorch layer beside its peers."""
