"""The time of day, if it can be believed. A router boots with the date of its newest file."""

import ctypes
import time

# From linux/timex.h.
_STA_PLL, _STA_UNSYNC = 0x1, 0x40


class _Timex(ctypes.Structure):
    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset_frequency_and_errors", ctypes.c_long * 4),
        ("status", ctypes.c_int),
        ("room_for_the_rest", ctypes.c_long * 64),
    )


_libc = ctypes.CDLL(None)


def time_of_day_s() -> float | None:
    """Local time. On OpenWrt the C library reads the zone from /etc/TZ."""
    if not is_set_by_ntp(_status()):
        return None
    now = time.localtime()
    return 3600.0 * now.tm_hour + 60 * now.tm_min + now.tm_sec


def is_set_by_ntp(status: int) -> bool:
    """busybox's ntpd gives no error estimate, so the kernel calls its clock unsynchronised.

    It does turn the kernel's loop on, and only once a server has answered.
    """
    return not status & _STA_UNSYNC or bool(status & _STA_PLL)


def _status() -> int:
    timex = _Timex()
    return _STA_UNSYNC if _libc.adjtimex(ctypes.byref(timex)) < 0 else int(timex.status)
