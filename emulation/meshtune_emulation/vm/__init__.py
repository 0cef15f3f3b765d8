"""Routers on the real Linux Wi-Fi stack: Debian's kernel under QEMU, with mac80211_hwsim radios.

The guest's clock counts instructions, so a slow host makes a run longer without changing its
timing. hwsim has no airtime and no survey, so tests supply the busy time, and hold links to
6.5 Mb/s. It has no background radar check either. In 6 GHz only a mesh that the kernel runs is
moved, with no access point, and Wi-Fi 7 is tested only as far as the daemons' commands.
"""
