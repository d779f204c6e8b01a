"""crfopt beside python-crfsuite, on one machine in one run. Run it with nothing else running.

    python -m experiments.benchmark [--only SECTION ...] [--repeats N] [--quick]

Each figure is the median of the repeats. python-crfsuite is always given its features ready
made, off the clock; crfopt's whole-process times include starting Python.
"""
