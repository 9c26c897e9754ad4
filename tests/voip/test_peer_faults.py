"""Misbehaviour of real peers that takes a script: exact timing, and what no `sip:` fault does.

Each fax must still arrive intact.
"""

import pytest

from faxemu.voip.account import MediaChoice
from faxemu.voip.addresses import SocketAddress
from faxemu.voip.ifp import encode_indicator
from faxemu.voip.rtp import encode_rtp
from faxemu.voip.udptl import Udptl, encode_udptl, parse_udptl
from tests.t30.harness import rules, scribble
from tests.voip.bench import AUDIO, IMAGE, PEER, PEER_IMAGE, Script, sdp

NO_SIGNAL = encode_indicator(0)


def udptl_sent(script, since=0.0):
    return [data for t, data, _ in script.media_sent if t > since and data[0] != 0x80]


def t38_call(image=IMAGE, **settings):
    """We call, and the peer asks for T.38. Returns the script and our answer."""
    script = Script(**settings)
    script.be_called()
    answer = script.invite(sdp(image))
    script.use_t38()
    return script, answer


def test_crossing_offers_get_491_and_the_answerer_tries_again_first():
    script = Script()
    script.call_us()
    ours = script.expect("INVITE")
    script.invite(sdp(IMAGE), status=491)
    script.respond(ours, 491)
    refused_at = script.expect("ACK").t
    again = script.accept_t38()
    assert again.t - refused_at <= 2.0
    assert any(t > again.t - 0.03 and data[0] == 0x80 for t, data, _ in script.media_sent)
    script.finish()


def test_after_crossing_offers_the_caller_waits_longer():
    script = Script(media=MediaChoice.T38)
    script.be_called()
    script.respond(script.expect("INVITE"), 491)
    refused_at = script.expect("ACK").t
    assert 2.1 <= script.accept_t38().t - refused_at <= 4.0
    script.finish()


def test_our_second_try_is_dropped_if_the_peers_came_first():
    script = Script(media=MediaChoice.T38)
    script.be_called()
    script.respond(script.expect("INVITE"), 491)
    script.wait(1)
    script.invite(sdp(IMAGE))
    script.use_t38()
    script.finish()
    assert len(script.sent("INVITE")) == 2


def test_a_200_without_t38_is_a_refusal_and_the_audio_is_offered_again():
    script = Script()
    script.call_us()
    script.respond(script.expect("INVITE"), 200, sdp("m=image 0 udptl t38"))
    again = script.expect("INVITE")
    assert again.media[0].startswith("audio")
    script.respond(again, 200, sdp(AUDIO))
    assert rules(script.finish()) == {"t38-refused"}


def test_the_peer_refreshes_the_session_in_the_middle_of_a_page():
    pages = [scribble(5, rows=1700, marks=40)]
    script = Script()
    script.be_called("Session-Expires: 90;refresher=uas", pages=pages)
    timer = ("Supported: timer", "Session-Expires: 90;refresher=uac")
    first = script.invite(sdp(IMAGE), *timer)
    script.use_t38()
    script.start_fax()
    for _ in range(2):
        script.wait(45)
        assert not script.call.done
        again = script.invite(sdp(IMAGE), *timer)
        assert (again.body, again["Session-Expires"]) == (first.body, "90;refresher=uac")
    assert rules(script.finish(pages)) == set()
    numbers = [parse_udptl(data).sequence for data in udptl_sent(script)]
    assert sorted(set(numbers)) == list(range(numbers[-1] + 1)) and numbers == sorted(numbers)


def test_we_refresh_the_session_when_that_is_our_part():
    pages = [scribble(5, rows=1500, marks=40)]
    script = Script()
    script.call_us("Supported: timer", "Session-Expires: 90;refresher=uas")
    offer = script.expect("INVITE")
    script.respond(offer, 200, sdp(IMAGE), "Session-Expires: 90;refresher=uac")
    script.use_t38()
    script.start_fax(pages)
    refresh = script.expect("INVITE", seconds=50)
    assert (round(refresh.t - offer.t), refresh.body) == (45, offer.body)
    script.respond(refresh, 200, sdp(IMAGE))
    script.finish(pages)


def test_a_first_offer_of_audio_and_image_begins_as_audio():
    script = Script()
    script.listen()
    answer = script.invite(sdp(AUDIO, IMAGE))
    assert answer.media == [f"audio {script.our_audio.port} RTP/AVP 0 101", "image 0 udptl t38"]
    assert script.accept_t38(f"m=audio 0 RTP/AVP 0\n{IMAGE}").media == [
        "audio 0 RTP/AVP 0",
        f"image {script.our_image.port} udptl t38",
    ]
    script.finish()


def test_a_first_offer_of_image_before_dead_audio_is_t38_at_once():
    script = Script()
    script.listen()
    answer = script.invite(sdp(IMAGE, "m=audio 0 RTP/AVP 0"))
    assert answer.media == [f"image {script.our_image.port} udptl t38", "audio 0 RTP/AVP 0"]
    script.use_t38()
    script.finish()
    assert not script.sent("INVITE")


def test_of_two_image_lines_one_is_taken():
    script, answer = t38_call(f"{IMAGE}\nm=image 4004 udptl t38\na=T38FaxMaxDatagram:0")
    assert answer.media == [f"image {script.our_image.port} udptl t38", "image 0 udptl t38"]
    script.finish()


@pytest.mark.parametrize(
    ("figure", "setting", "largest"),
    [
        ("-1", 0, 400),
        ("many", 0, 400),
        (None, 0, 400),
        ("72", 200, 200),
    ],
)
def test_an_absent_senseless_or_overridden_datagram_size(figure, setting, largest):
    line = f"\na=T38FaxMaxDatagram:{figure}" if figure else ""
    script, _ = t38_call(IMAGE + line, max_datagram=setting)
    script.finish()
    datagrams = udptl_sent(script)
    assert 0.7 * largest < max(map(len, datagrams)) <= largest
    assert all(parse_udptl(data).extras for data in datagrams[3:])


def test_attributes_in_another_case_bare_or_repeated():
    script, answer = t38_call(
        "m=image 4002 UDPTL T38\na=t38faxversion:0\na=T38FaxTranscodingMMR\n"
        "a=T38FaxUdpEC:t38UDPFEC\na=T38FAXUDPEC:T38udpredundancy\na=T38FaxFillBitRemoval:0"
    )
    assert answer.body.splitlines()[5:] == [
        f"m=image {script.our_image.port} udptl t38",
        "a=T38FaxVersion:0",
        "a=T38MaxBitRate:14400",
        "a=T38FaxRateManagement:transferredTCF",
        "a=T38FaxMaxDatagram:1400",
        "a=T38FaxUdpEC:t38UDPRedundancy",
    ]
    assert script.finish().bit_rate == 14400
    assert "a=T38MaxBitRate:9600" in t38_call(f"{IMAGE}\na=T38maxBitRate:9600")[1].body


@pytest.mark.parametrize(("offered", "answered"), [(0, 0), (2, 2), (3, 3), (4, 3)])
def test_the_version_is_never_answered_above_the_offer(offered, answered):
    _, answer = t38_call(IMAGE.replace("Version:0", f"Version:{offered}"))
    assert f"a=T38FaxVersion:{answered}\r" in answer.body


@pytest.mark.parametrize(("agreed", "spoken", "we_call"), [(2, 0, False), (0, 3, True)])
def test_the_syntax_spoken_is_not_the_one_agreed(agreed, spoken, we_call):
    image = IMAGE.replace("Version:0", f"Version:{agreed}")
    script = Script(t38_version=agreed)
    if we_call:
        script.be_called()
        script.invite(sdp(image))
        script.use_t38(spoken)
    else:
        script.call_us()
        script.accept_t38(image, version=spoken)
    script.peer_line.media.stream._receiver._signals_ended = 99  # An old device cannot adapt.
    assert "t38-other-syntax" in rules(script.finish())


def test_no_signal_goes_out_under_new_numbers_until_the_peer_is_heard():
    script = Script()
    script.be_called()
    script.peer_line.media.is_muted = True
    answered_at = script.invite(sdp(IMAGE)).t
    script.wait(2.2)
    greetings = [parse_udptl(data) for data in udptl_sent(script)]
    assert len({each.sequence for each in greetings if each.primary == NO_SIGNAL}) >= 4
    assert udptl_sent(script) != udptl_sent(script, since=answered_at + 0.01)
    script.peer_line.media.is_muted = False
    script.use_t38()
    script.finish()


def test_a_packet_that_came_before_the_200_is_not_counted_as_seen():
    script = Script()
    script.call_us()
    offer = script.expect("INVITE")
    early = encode_udptl(Udptl(3, NO_SIGNAL, []))
    script.network.handlers["udp", script.our_image](early, PEER_IMAGE)
    script.respond(offer, 200, sdp(IMAGE))
    script.use_t38()
    assert rules(script.finish()) == set()


def test_media_from_an_address_that_the_sdp_did_not_name():
    script, _ = t38_call(IMAGE.replace("4002", "4444") + "\nc=IN IP4 10.0.0.5")  # behind NAT
    script.finish()
    assert {source for _, _, source in script.media_sent} == {script.our_audio, script.our_image}


def test_a_wrong_latch_is_undone_and_late_rtp_does_no_harm():
    script = Script()
    script.be_called()
    other = SocketAddress(PEER.host, 4444)
    strayed = []
    stray = script.network.open_udp(other, lambda data, source: strayed.append(script.clock.now))
    script.request("INVITE", sdp(IMAGE))
    script.expect(200)
    stray.send(encode_udptl(Udptl(0, NO_SIGNAL, [])), script.our_image)
    script.wait(0.1)
    script.request("ACK", sequence=script.sequence)
    script.use_t38()
    script.start_fax()
    script.wait(0.1)
    strayed.clear()
    for number in range(500):
        stray.send(encode_rtp(0, number, 0, 1, b"\xff" * 160, marker=False), script.our_image)
        stray.send(encode_udptl(Udptl(number, encode_indicator(3), [])), script.our_image)
        script.wait(0.02)
    assert rules(script.finish()) == set()
    assert not strayed


def test_a_return_to_audio_after_dcn_is_accepted():
    script, _ = t38_call()
    script.start_fax()
    result = script.result()
    assert script.invite(sdp(AUDIO)).media[0].startswith("audio")
    script.request("BYE")
    script.expect(200)
    assert result.ok and script.finish() is result
    assert len(script.sent("INVITE")) == 1


def test_a_return_to_audio_that_crosses_our_bye_gets_481(caplog):
    script, _ = t38_call()
    script.finish()
    script.expect("BYE")
    script.invite(sdp(AUDIO), status=481)
    script.request("BYE")
    script.expect(481)
    assert script.call.result.ok and caplog.messages == []


def test_a_bye_in_place_of_dcn_leaves_the_confirmed_pages_ok():
    script = Script()
    script.call_us()
    script.accept_t38()
    script.start_fax()
    while not script.peer_call.result.pages[1:]:
        script.wait(0.02)
    script.peer_line.media.is_muted = True
    script.request("BYE")
    assert len(script.finish().pages) == 2


@pytest.mark.parametrize("first", [0, 32768, 65500])
def test_the_peers_numbers_may_start_anywhere_and_start_again(first):
    script = Script()
    script.call_us()
    script.accept_t38()
    writer = script.peer_line.media.stream._writer
    writer._sequence = first
    writer._sent.clear()
    assert rules(script.finish()) == set()


@pytest.mark.parametrize("after", [0.0, 3.0], ids=["top", "middle"])
def test_a_page_with_a_hole_of_two_seconds_is_not_confirmed(after):
    script = Script()
    script.call_us(profile="basic")
    script.accept_t38()
    pages, media = [scribble(7, rows=400)], script.peer_line.media
    script.start_fax(pages)
    while not media._is_page:
        script.wait(0.002)
    script.wait(after)
    media.is_muted = True
    script.wait(2)
    media.is_muted = False
    result = script.finish(pages)
    assert "loss-beyond-redundancy" in rules(result)
    assert "page-rejected" in rules(script.peer_call.result) | rules(result)


@pytest.mark.parametrize("is_our_stall", [False, True])
def test_g711_survives_a_stall_in_the_middle_of_a_page(is_our_stall):
    """If the network stalls, packets come late in a bunch. If we do, they seem to come early."""
    script = Script(media=MediaChoice.G711)
    script.call_us(profile="basic")
    deliver, clock = script.network.handlers["udp", script.our_audio], script.clock
    start, seconds = clock.now + 13, 1.4 if is_our_stall else 0.8

    def stall(data, source):
        is_within = start <= clock.now < start + seconds
        if is_our_stall:
            when = start + seconds if is_within else clock.now + seconds
        else:
            when = start + seconds if is_within else clock.now
        clock.at(when, lambda: deliver(data, source))

    script.network.handlers["udp", script.our_audio] = stall
    result = script.finish([scribble(7, rows=400)])
    assert len(result.pages) == 1 and "page-rejected" not in rules(result)
