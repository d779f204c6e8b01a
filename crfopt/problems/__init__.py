"""The objectives to minimise, behind one interface."""
