"""Who is shown a digest: the server, in every way that servers ask, and not the party called."""

import pytest

from faxemu.voip.account import MediaChoice
from tests.voip.bench import AUDIO, PEER, Script, sdp

FIELDS = {401: "WWW-Authenticate", 407: "Proxy-Authenticate"}
CALLEE = PEER._replace(port=5080)
BEHIND_PROXY = f"Record-Route: <sip:{PEER};lr>", f"Contact: <sip:bob@{CALLEE}>"


def challenge(script, request, status, realm):
    """Returns the request as it was sent again with a digest in that realm, if it was."""
    script.respond(request, status, "", f'{FIELDS[status]}: Digest realm="{realm}", nonce="n"')
    before = len(script.heard)
    script.wait(0.4)
    method = request.first_line.split()[0]
    if any(each.first_line.startswith(method) for each in script.heard[before:]):
        again = script.expect(method)
        answer = again["Authorization" if status == 401 else "Proxy-Authorization"]
        assert f'realm="{realm}"' in answer
        return again
    return None


def reinvite(script, first, *fields):
    invite = script.dial()
    script.respond(challenge(script, invite, *first) if first else invite, 200, sdp(AUDIO), *fields)
    return script.expect("INVITE")


def test_a_callee_that_is_reached_directly_gets_no_digest_even_in_the_servers_realm():
    script = Script(password="secret", media=MediaChoice.T38)
    callee = script.network.open_udp(CALLEE, script._hear)
    request = reinvite(script, (401, "server"), BEHIND_PROXY[1])
    script.socket = callee
    assert request.first_line.startswith(f"INVITE sip:bob@{CALLEE}")
    assert not challenge(script, request, 401, "server")


@pytest.mark.parametrize(
    ("first", "route", "later", "is_answered"),
    [
        (None, (), (401, "pbx"), True),
        ((401, "pbx"), (), (401, "pbx"), True),
        ((401, "pbx"), BEHIND_PROXY, (401, "pbx"), True),
        ((407, "proxy"), BEHIND_PROXY, (407, "proxy"), True),
        (None, BEHIND_PROXY, (407, "proxy"), True),
        (None, BEHIND_PROXY, (401, "callee"), False),
        ((407, "proxy"), BEHIND_PROXY, (401, "callee"), False),
        ((407, "proxy"), BEHIND_PROXY, (407, "callee"), False),
        ((407, "proxy"), BEHIND_PROXY, (401, "proxy"), False),
    ],
)
def test_a_challenge_within_a_call(first, route, later, is_answered):
    script = Script(password="secret", media=MediaChoice.T38)
    assert bool(challenge(script, reinvite(script, first, *route), *later)) is is_answered


def test_a_second_realm_is_not_answered_and_the_failure_names_it():
    script = Script(password="secret")
    invite = challenge(script, script.dial(), 407, "proxy")
    assert not challenge(script, invite, 401, "callee")
    assert 'SIP 401 for the unknown realm "callee"' in script.result().detail


@pytest.mark.parametrize(("status", "is_answered"), [(401, False), (407, True)])
def test_after_registering_only_a_proxy_may_name_another_realm(status, is_answered):
    script = Script(password="secret")
    script.trunk.register(lambda text: None)
    script.respond(challenge(script, script.expect("REGISTER"), 401, "server"), 200)
    assert bool(challenge(script, script.dial(), status, "other")) is is_answered


def test_an_account_that_lists_realms_answers_those_alone():
    script = Script(password="secret", realms=("proxy", "pbx"))
    assert challenge(script, challenge(script, script.dial(), 407, "proxy"), 401, "pbx")
    script = Script(password="secret", realms=("proxy",))
    assert not challenge(script, script.dial(), 401, "callee")
