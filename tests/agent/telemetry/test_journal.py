import json

from meshtune_agent.telemetry.journal import MAX_BYTES, Journal


def log(journal, **fields):
    journal.tap(None, "info", {"level": "info", "event": "e", "time": "1970", **fields})


def everything(journal):
    records, after = [], 0
    while after < journal.newest:
        first, batch = journal.batch(after)
        records += batch
        after = first + len(batch) - 1
    return records


def test_the_oldest_records_make_room_and_the_rest_keep_their_serials():
    journal = Journal()
    for number in range(1, 10_001):
        log(journal, number=number)
    records = everything(journal)
    assert 0.9 * MAX_BYTES < sum(map(len, records)) <= MAX_BYTES
    assert [json.loads(r)[1]["number"] for r in records] == list(range(journal.oldest, 10_001))


def test_a_stray_byte_is_replaced():
    journal = Journal()
    log(journal, cause="wlan\udcff")
    assert json.loads(everything(journal)[0])[1]["cause"] == "wlan?"


def test_a_huge_record_is_cut_short_and_blocks_nothing():
    journal = Journal()
    log(journal, text="x" * 100_000)
    log(journal)
    assert [json.loads(record)[1] for record in everything(journal)] == [
        {"level": "info", "event": "e", "cut_short": True},
        {"level": "info", "event": "e"},
    ]
