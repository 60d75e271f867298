"""One notice and one real server on loopback: what counts as delivered, and what arrives."""

import json

import pytest
from apprise import Apprise
from apprise.plugins.email import NotifyEmail
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from astd_host.notices.composing import make_notice
from astd_host.notices.layout import Layout
from astd_host.notices.receivers import receivers_for
from astd_host.notices.routes import Route
from support.receivers import SECRET, MailServer

LINK = "http://astd.example/assets/hall_a/tx-1"
NOTE = "@channel see *x*, _y_, `z`, ~~w~~, <!here> and [this](http://127.0.0.1/x)"


def notice_of(*lines):
    return make_notice("hall_a/tx-1 has failed", [lines, [LINK]], "failure")


def send(url, *lines):
    (receiver,) = receivers_for([Route("test", url)])
    return receiver.send(notice_of(*lines or ["It needs repair."]))


def layout_for(url):
    """For the services whose address is fixed, and which therefore cannot be sent to."""
    return Layout(Apprise.instantiate(url))


@pytest.mark.parametrize(
    ("status", "target", "is_sent"),
    [
        *((status, "/login", False) for status in (301, 302, 303, 307, 308)),
        (301, "/moved", False),
        (307, "/moved", True),
        (308, "/moved", True),
        (308, "/guarded", False),
    ],
)
def test_a_redirect_counts_as_sent_only_if_the_notice_arrives(hook, status, target, is_sent):
    hook.redirects = {f"/{SECRET}": (status, target), "/guarded": (302, "/login")}
    attempt = send(hook.url)
    assert (attempt.is_sent, len(hook.taken)) == (is_sent, int(is_sent))
    assert ("redirected" in attempt.problem) == (not is_sent)
    assert not attempt.is_final


def test_a_url_can_say_that_its_redirects_are_to_be_trusted(hook):
    hook.redirects = {f"/{SECRET}": (302, "/done")}
    assert send(f"{hook.url}&redirect=yes").is_sent


@pytest.mark.parametrize(("status", "is_final"), [(400, True), (413, True), (403, False), (429, False)])
@pytest.mark.parametrize("url", ["ntfy://{}/crew?mode=private", "mmost://{}/token", "json://{}/"])
def test_a_refusal_of_the_notice_itself_is_final(hook, url, status, is_final):
    hook.status = status
    hook.answer = json.dumps({"code": status * 100 + 14, "http": status, "error": "not allowed"}).encode()
    assert send(url.format(hook.address)) == (False, f"it answered with HTTP status {status}", is_final)


@pytest.mark.parametrize(
    ("server_options", "to", "problem", "is_final"),
    [
        ({"answer": "552 5.3.4 too large"}, "crew", "it refused the mail (SMTP code 552)", True),
        ({"data_size_limit": 100}, "crew", "it refused the mail (SMTP code 552)", True),
        ({"answer": "554 failed authentication, it's spam"}, "crew", "(SMTP code 554)", True),
        ({"answer": "451 try later"}, "crew", "just now (SMTP code 451)", False),
        ({"auth_required": True}, "crew", "it refused the login", False),
        ({}, "nobody", "check the addresses", False),
    ],
)
def test_a_mail_servers_refusal_is_final_if_it_is_of_the_mail_itself(server_options, to, problem, is_final):
    with MailServer(**server_options) as server:
        attempt = send(server.url(f"{to}@example.org"))
    assert (attempt.is_sent, attempt.is_final) == (False, is_final)
    assert problem in attempt.problem


def test_a_mail_server_may_confirm_later_than_apprise_would_wait(monkeypatch):
    monkeypatch.setattr(NotifyEmail, "socket_connect_timeout", 0.1)
    with MailServer(delay=0.5) as server:
        assert send(server.url()).is_sent
        assert send(f"{server.url()}&cto=0.2") == (False, "it did not answer in time", False)


@pytest.mark.parametrize("word", ["transmitter", "передатчик", "*_*"])
@pytest.mark.parametrize(
    ("url", "field", "size", "limit"),
    [
        ("mmost://{}/token", "text", len, 4000),
        ("ntfy://{}/crew?mode=private", "message", lambda text: len(text.encode()), 4095),
        ("rocket://token/a@{}/?mode=webhook&avatar=no", "text", len, 1000),
    ],
)
def test_a_long_notice_ends_in_a_whole_line_and_its_link(hook, url, field, size, limit, word):
    lines = [f"Job {number} is on the {word} of the hall" for number in range(250)]
    assert send(url.format(hook.address), *lines).is_sent
    (text,) = (body[field] for body in hook.taken)
    *_, last_job, _, remark, link = text.splitlines()
    assert (last_job.endswith("of the hall"), remark, link) == (True, "The rest is here:", LINK)
    assert limit / 2 < size(text) <= limit


def test_a_notice_that_fits_or_may_be_split_is_not_cut(hook):
    lines = [f"Job {number} is on the transmitter" for number in range(250)]
    send(f"mmost://{hook.address}/token", *lines[:100])
    assert hook.taken.pop()["text"].endswith(f"{lines[99]}\n\n{LINK}")
    send(f"mmost://{hook.address}/token?overflow=split", *lines)
    assert sum(body["text"].count("Job") for body in hook.taken) == 250


def shown_by_markdown(text):
    """Return the text that a reader sees, and the kinds of markup in it."""
    blocks = MarkdownIt("commonmark").enable(["strikethrough", "table"]).parse(text)
    inline = [token for block in blocks for token in block.children or []]
    markup = {token.type for token in blocks + inline} - {"paragraph_open", "paragraph_close", "inline"}
    return "".join(token.content for token in inline).replace("\u200b", ""), markup - {"text", "softbreak"}


def test_a_note_reaches_a_chat_as_text_and_a_webhook_unchanged(hook):
    send(f"mmost://{hook.address}/token", NOTE)
    send(hook.url, NOTE)
    chat, webhook = hook.taken
    shown, markup = shown_by_markdown(chat["text"])
    assert (NOTE in shown, markup) == (True, set())
    assert "@channel" not in chat["text"] and "<!here>" not in chat["text"]
    assert chat["text"].endswith(f"\n{LINK}")
    assert webhook["message"] == f"{NOTE}\n\n{LINK}"


@given(
    st.text(" a1.)(*_~`\\<>[]#+-=|&;:!@", min_size=1, max_size=12).filter(lambda text: text == text.strip())
)
def test_no_line_is_markdown(line):
    _, body = layout_for("mmost://127.0.0.1/token").render(notice_of("Before", line))
    assert shown_by_markdown(body) == (f"Before{line}{LINK}", set())
    _, body = layout_for("mmost://127.0.0.1/token").render(notice_of(line))
    assert shown_by_markdown(body) == (f"{line}{LINK}", set())


@pytest.mark.parametrize(
    "url",
    [
        "slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ",
        "gchat://workspace/key/token",
        f"discord://{'1' * 18}/{'a' * 64}",
        f"zulip://bot@example/{'a' * 32}",
    ],
)
def test_other_chats_get_no_markup_or_mention(url):
    _, body = layout_for(url).render(notice_of(NOTE))
    assert not [
        markup for markup in ("@channel", "*x*", "_y_", "`z`", "~~", "<!here>", "](") if markup in body
    ]
    assert body.endswith(f"\n{LINK}")
