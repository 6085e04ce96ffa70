"""The compiled solver: a bounded dual simplex on a small dense tableau.

Every state is one LP with other bounds. Flows come from the intact network's transfer factors,
and a failed branch is a free transfer across it with its flow held at zero, so islands need no
special case. A branch gets a row only once its flow is violated.
"""
