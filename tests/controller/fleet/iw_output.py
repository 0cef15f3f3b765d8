"""What `iw` prints on a dual-band router in Germany, cut down to the lines that are read."""

REGULATIONS = """global
country DE: DFS-ETSI
\t(2400 - 2483 @ 40), (N/A, 20), (N/A)
\t(5150 - 5250 @ 80), (N/A, 23), (N/A), NO-OUTDOOR, AUTO-BW
\t(5250 - 5350 @ 80), (N/A, 20), (0 ms), NO-OUTDOOR, DFS, AUTO-BW
\t(5470 - 5725 @ 160), (N/A, 26), (0 ms), DFS
\t(5725 - 5875 @ 80), (N/A, 13), (N/A)
"""
TUNINGS = (
    "channel 6 (2437 MHz), width: 20 MHz, center1: 2437 MHz",
    "channel 36 (5180 MHz), width: 80 MHz, center1: 5210 MHz",
)
POWERS_DBM = (20, 23)
# What 5 GHz loses beyond 2.4.
EXTRA_LOSS_DB = 7


def mac(number, radio):
    return f"02:00:00:0{radio}:{number // 256:02x}:{number % 256:02x}"


def _phy(radio):
    if radio == 0:
        head = "Band 1:\nHT TX/RX MCS rate indexes supported: 0-15\n"
        channels = [(2407 + 5 * n, n, "(20.0 dBm)") for n in range(1, 14)]
    else:
        head = "Band 2:\nVHT RX MCS set:\n1 streams: MCS 0-9\n2 streams: MCS 0-9\n"
        limits = {range(36, 49, 4): "(23.0 dBm)", range(52, 65, 4): "(20.0 dBm) (radar detection)"}
        limits |= {range(100, 141, 4): "(26.0 dBm) (radar detection)"}
        limits |= {range(149, 174, 4): "(13.0 dBm)"}
        channels = [(5000 + 5 * n, n, limit) for group, limit in limits.items() for n in group]
    rows = "".join(f"* {mhz} MHz [{n}] {limit}\n" for mhz, n, limit in channels)
    return f"Wiphy phy{radio}\n* mesh point\n{head}{rows}* channel_switch\n"


def outputs(number, losses_db):
    """By the arguments of `iw`. `losses_db` is by the neighbour's number, in 2.4 GHz."""
    said = {"reg get": REGULATIONS, "dev": ""}
    for radio, (tuning, power_dbm) in enumerate(zip(TUNINGS, POWERS_DBM, strict=True)):
        name = f"mesh{radio}"
        said["dev"] += (
            f"phy#{radio}\n\tInterface {name}\n\t\tifindex {10 + radio}\n"
            f"\t\taddr {mac(number, radio)}\n\t\ttype mesh point\n\t\t{tuning}\n"
            f"\t\ttxpower {power_dbm}.00 dBm\n"
        )
        said[f"phy#{radio} info"] = _phy(radio)
        said[f"dev {name} info"] = f"\twiphy {radio}\n\t{tuning}\n\ttxpower {power_dbm}.00 dBm\n"
        said[f"dev {name} station dump"] = "".join(
            f"Station {mac(other, radio)} (on {name})\n\tmesh plink:\tESTAB\n"
            f"\tsignal avg:\t{power_dbm - loss_db - radio * EXTRA_LOSS_DB} dBm\n"
            for other, loss_db in losses_db.items()
        )
        said[f"dev {name} survey dump"] = (
            f"Survey data from {name}\n\tfrequency:\t{(2437, 5180)[radio]} MHz [in use]\n"
            "\tchannel active time:\t1000 ms\n\tchannel busy time:\t310 ms\n"
        )
        said[f"dev {name} get mesh_param mesh_fwding"] = "1\n"
    return said
