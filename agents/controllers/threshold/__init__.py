"""The `threshold` controller: the usual rule of a BMS, with the pack's lowest cell found through neighbours alone.

The message is `[[voltage, tick], [voltage, tick]]`. The first pair is the lowest reading, in V, among this module and
those below it, with the tick at which it was read. The second pair is the same for this module and those above it. So
read the first pair of a neighbour below, and the second pair of a neighbour above. A module with no sensor that has
heard nothing sends an infinite voltage.

Where the circuit exchanges charge between modules, five more pairs follow. Two have the negative of the highest
reading, in the same form. Two have the mean of the readings, which are all of the one tick given. The last pair counts
the cells in each of those means.
"""
