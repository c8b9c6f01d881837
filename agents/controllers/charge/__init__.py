"""The `charge` controller. `controller.py` puts its parts together.

The message is one flat list of ints: a header, and then a body. Charges are in units of 1/10,000 of the data sheet's
capacity. A cell's *charge* is what it holds above empty, plus the count of the charge that the load has drawn. An
*order* is 0 for off. A resistor's is 1 to bleed. A bridge's is 1 to give, 2 to take, and 3 to close the gap inside its
pair. A converter's is from −32 to 32, where 32 moves the full current up the string. A circuit that
exchanges charge among a module's cells has such an order for each cell, where 32 takes the full current out of it.

- The header is twice the tick from which the load has been counted. Use a body only if that tick equals yours. If 1 is
  added, a tick and the count at that tick follow, in 1/100,000 of the capacity, for an agent that has restarted.
- Between neighbours, the body has three totals for the next module up, of the cells on this side of it, and then three
  for the next module down. They are 8 × the count of cells + flags, the charge, and the capacity less 10,000 for each
  cell. The flags are 1 for a low cell, 2 for a high cell and 4 for an uneven pair. The passive circuit gives least
  values in place of sums. No message is sent where the circuit cannot level one module against another.
- On next-to-next, three more numbers follow: the tick from which the agent has counted its converter's orders, its
  present order, and the sum of all its orders less the present order × the tick.
- On cell-to-stack, two more numbers follow, for up and for down: the greatest distance of any of those cells from the
  pack's state of charge.
- To a master, the body has four numbers for each cell: the charge, the capacity less 10,000, the charge's standard
  deviation, and the standard deviation that is used to decide whether balancing starts. For a cell that is not known,
  the third is −1, or −2 if a converter may still work on it.
- From a master, the body is the order of each module, or of each cell on a circuit with `cells_per_module`.
"""
