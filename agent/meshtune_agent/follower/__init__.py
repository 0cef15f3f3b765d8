"""The follower's script, and the agent's sessions with the routers that run it.

Of a follower's agents, the one with the longest list drives it: it orders scans, casts its vote,
ends its trial and reports its status. The follower holds the newest announcement for all of them,
so a move and a veto cross it. Agents that no chain of agents joins to the driver have no vote.

A move has four steps:

    agree   The agent gives a time by the follower's own clock, and calls the move off if the
            follower has not agreed 4 s before it.
    switch  The follower counts down by itself. It writes nothing, so a reboot undoes the move.
    verify  It goes back if it has no peer, or if no agent speaks and a strong peer is missing. The
            agent takes the whole mesh back if a follower has not reported from there in 45 s.
    keep    It writes the channel once, on the agent's word or at the end of the trial.

A follower that no agent speaks to pings its driver's machine. With no answer, or no peer, it scans,
and goes only where it hears its own mesh ID. That visit is a trial too, and one that leaves peers
behind passes only if the ping is then answered. So none moves because the agent's machine is off.

The script may use only what a default OpenWrt image has: the small `iw`, `uci`, `ubus`, `wifi`,
whole seconds for `sleep`, and busybox's awk, cat, chmod, cp, grep, hexdump, logger, mkdir, mv,
ping, rm and sed.
"""

from pathlib import Path

SCRIPT = Path(__file__).with_name("meshtune-follower")
