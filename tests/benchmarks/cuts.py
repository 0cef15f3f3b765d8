"""How far each plan's reported cut is from what the simulator saw: of the radio, and of a call."""

from tests.controller.monitor.cuts import cuts, jammed


def main():
    print("mesh        cuts  reported less the radio's, s  less the call's, s  within 1 s of it")
    for name, mesh in (
        ("one radio", jammed(1, "bridged")),
        ("dual band", jammed(2, "every_radio")),
    ):
        found = [cut for seed in range(1, 7) for cut in cuts(mesh, seed, 45)]
        radio = [cut.reported_s - cut.radio_s for cut in found]
        call = [cut.reported_s - cut.call_s for cut in found]
        spans = (f"{min(each):+.1f} to {max(each):+.1f}" for each in (radio, call))
        within = sum(abs(error_s) <= 1 for error_s in call)
        print("{:10} {:5} {:>29} {:>19} {:17}".format(name, len(found), *spans, within))


if __name__ == "__main__":
    main()
