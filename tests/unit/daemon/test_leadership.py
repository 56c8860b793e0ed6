from meshtune.daemon.leadership import Leadership


def connected(name, at_s=0.0):
    leadership = Leadership(name, beacon_s=5)
    leadership.on_broker(True, at_s)
    return leadership


def exchange(controllers, start_s, end_s):
    for now_s in range(start_s, end_s, 5):
        for speaker in controllers:
            for listener in controllers:
                listener.on_beacon(speaker.beacon(), now_s)
                listener.update(now_s)
    return [each.leading for each in controllers]


def test_a_controller_listens_before_it_leads():
    alone = connected("a")
    assert (exchange([alone], 0, 20), exchange([alone], 20, 25)) == ([False], [True])


def test_a_newcomer_stays_quiet_until_the_leader_is_gone():
    leader, newcomer = connected("z"), connected("a", 100)
    exchange([leader], 0, 100)
    assert exchange([leader, newcomer], 100, 300) == [True, False]
    assert exchange([newcomer], 300, 330) == [True]


def test_of_two_leaders_that_meet_one_yields():
    first, second = connected("a"), connected("b")
    assert exchange([first], 0, 30) + exchange([second], 0, 30) == [True, True]
    assert exchange([first, second], 30, 35) == [True, False]
