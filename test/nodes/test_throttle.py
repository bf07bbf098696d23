from mocap_ros.nodes.throttle import Throttle


def test_a_warning_whose_figures_drift_is_logged_once_a_minute():
    throttle = Throttle()
    passed = [second for second in range(130) if throttle.passes(f"Add {0.3 - second / 100:.3f} s.", second)]
    assert passed == [0, 60, 120]


def test_a_better_explanation_is_logged_at_once_and_flapping_between_two_is_not():
    throttle, texts = Throttle(), ["Nobody publishes /a.", "Nobody publishes /a. Did you mean /b?"] * 3
    assert [throttle.passes(text, 0.0) for text in texts] == [True, True, False, False, False, False]


def test_ever_new_words_cannot_flood_the_log():
    throttle = Throttle()
    assert sum(throttle.passes(f"Unknown encoding '{'x' * count}'.", count / 2) for count in range(100)) == 3
