from southbound.transport.traffic import FRAMES_KEPT, Traffic


def test_the_latest_frames_are_kept_in_order_each_with_its_speaker():
    traffic = Traffic()
    passed = [(n % 3 == 0, f"unit {n}", b"\0" * (n % 5)) for n in range(FRAMES_KEPT + 7)]
    for frame in passed:
        traffic.record(*frame)
    kept = traffic.after(0)
    assert [(frame.outgoing, frame.speaker, frame.data) for frame in kept] == passed[7:]
    assert traffic.after(kept[-3].number) == kept[-2:]
