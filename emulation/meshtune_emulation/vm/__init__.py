"""Routers on the real Linux Wi-Fi stack: Debian's kernel under QEMU, with mac80211_hwsim radios."""
