"""A controller for the modular bridge whose agents agree on the pack's level, and on when to stop.

The circuit decides its form. A bridge on P1 gives charge to those on P2, and P1 also closes the gap
inside its own pair, twice as fast when no bridge is on P2. A bridge that switches alone only drains
itself. So all must start and stop together, and they work in rounds: every module notes its readings at
one agreed tick, a leader gets their summary, and its plan comes into force at the next agreed tick.

The message is `[wave, parent, order, report, unheard]`. Voltages are smoothed readings in V, and a pair's voltage is
the mean of its two cells.

- `wave` is `[tick, rank]`: when the leader began it, and −abs(4 × the leader's number − 2 × modules − 1). Join the
  greatest wave that you hear, comparing ticks first.
- `parent` is the neighbour from which the module took the wave, or 0 for the leader.
- `order` is `[start, plan]`. At the tick `start`, every module notes its readings and the plan comes into force. A
  `plan` of nil leaves the last one in force. Pass the order on unchanged.
- `plan` has six values: the tick from which all modules are off; whether the pack is resting; the tick of the readings
  behind the plan; the level then, which is the mean cell voltage; the level's change in a tick, or nil if it cannot be
  predicted; and a limit. A pair takes `P2` if its voltage less the level is below the limit, and otherwise `P1`. With a
  limit of nil, all take `P1`.
- `report` merges this module's values with the reports of the modules whose `parent` it is. It is nil until each
  neighbour is in the same wave and those modules have reported.
  - Places 0 and 1 are the sums of 1 and of the pair's voltage.
  - Places 2 to 5 are the highest and the lowest pair, and the highest and the lowest cell.
  - Places 6 to 9 are the sums of r, n, n² and n × r. Here r is the pair's rise since the last round, and n is its
    ticks of `P2` less those of `P1`.
  - Place 10 is the latest tick at which the wave arrived.
  - Place 11 is whether all noted their readings exactly at `start`, and place 12 whether any plan says resting.
- `unheard` lists the neighbours that the module has stopped waiting for. They must not wait for it either.
"""
