from meshtune_agent.telemetry.moves import MAX_MOVES, last_moves

PLACE = {"interface": "m0", "channel": 149, "was": 36, "why": "busy"}


def moves_of(*records):
    return last_moves(enumerate({"event": name, **fields} for name, fields in records), 100)


def test_a_plans_records_make_one_move_with_its_last_outcome():
    one, other = PLACE | {"plan": "01"}, PLACE | {"plan": "02", "band": 6, "width_mhz": 80}
    newer, older = moves_of(
        ("anchor decreed", one | {"gain_mbps": 9}),
        ("move rolled back", other | {"cause": "no peer came", "cut_s": 8}),
        ("anchor moved", one | {"cut_s": 2}),
        ("plan checked", {"plan": "01", "gained_mbps": -3}),
        ("plan checked", {"plan": "too old", "gained_mbps": 1}),
        ("move undone", one | {"channel": 36, "was": 149, "why": "it carried less"}),
    )
    assert (newer["channel"], newer["outcome"], newer["why"]) == (
        "6g149/80",
        "failed",
        "no peer came",
    )
    figures = {"age_s": 100, "gain_mbps": 9, "gained_mbps": -3, "cut_s": 2}
    change = {"interface": "m0", "was": "36", "channel": "149"}
    assert older == figures | change | {"outcome": "undone", "why": "it carried less"}


def test_repeated_advice_does_not_push_moves_out():
    advice = [("would move", PLACE | {"gain_mbps": gain}) for gain in range(30)]
    latest, moved = moves_of(("link moved", PLACE | {"plan": "01"}), *advice)
    assert (latest["outcome"], latest["gain_mbps"], moved["outcome"]) == ("advised", 29, "moved")


def test_only_the_newest_are_listed():
    moves = moves_of(*[("link moved", PLACE | {"plan": f"{n:02}"}) for n in range(30)])
    assert [move["age_s"] for move in moves] == list(range(71, 71 + MAX_MOVES))
