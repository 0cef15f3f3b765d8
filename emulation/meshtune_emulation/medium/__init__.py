"""The radio medium that the simulator and the emulator share. See docs/simulator.md.

`contention` is the model of 802.11a, and `aggregation` that of 802.11n, ac and ax. `air`, `radar`,
`stations` and `fading` hold the timers. Beyond what those say:

- Mesh points peer if they share a mesh ID and a primary, and run at the narrower width.
- An access point is a sender at the router's place, on the radio's primary, at its own width. It is
  off the air whenever the mesh point is.
- Under 802.11a an interferer sends 1.4 ms frames for a share of the time, and defers. Otherwise it
  broadcasts 1000 bytes every 1.4 ms ÷ `duty` at the band's lowest rate, which in 2.4 GHz is 1 Mb/s.
- A sender on a secondary that is sensed makes a link send narrower frames. A link stalls if no rate
  survives a hidden sender that its own sender has on a secondary at -82 to -72 dBm.
- A radio has one queue, of 100 packets or with aggregation 500, so its worst link holds up the
  others.
- Busy time is the primary's, and counts aggregates as nearly full. A real radio with light, even
  traffic reads busier.
- Under `ac`, 2.4 GHz runs 802.11n. Interferers' paths do not fade.
"""
