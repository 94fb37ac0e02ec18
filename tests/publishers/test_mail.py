from contextlib import closing, contextmanager

import pytest
from aiosmtpd.smtp import AuthResult
from msgspec.structs import replace

from publishers.layout import Layout
from publishers.mail import MailPublisher
from publishers.protocol import PassingFault, Refusal, Site
from publishers.testing import PublisherContract, sample_parcel
from tests.support.servers import LOOPBACK, mail_server, server_tls

pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data")

ADDRESSES = {"host": LOOPBACK, "sender": "agent@example.com", "to": ["fund@example.com"]}


def knows_us(server, session, envelope, mechanism, login):
    return AuthResult(success=login.password == b"mail-password", handled=False)


class TestMail(PublisherContract):
    publisher_type = MailPublisher

    @pytest.fixture
    def settings(self, tmp_path, monkeypatch):
        context, ca_file = server_tls(tmp_path)
        monkeypatch.setenv("MAIL_PASSWORD", "mail-password")
        strict = {"require_starttls": True, "auth_required": True, "authenticator": knows_us}
        with mail_server(tls_context=context, **strict) as self.mail:
            login = {"username": "agent", "password": {"env": "MAIL_PASSWORD"}}
            hidden = {"bcc": ["hidden@example.com"]}
            yield {**ADDRESSES, "port": self.mail.port, "ca_file": ca_file, **login, **hidden}

    def received(self, settings):
        parts = (part for message in self.mail.messages for part in message.iter_attachments())
        return {part.get_filename(): part.get_payload(decode=True) for part in parts}

    @contextmanager
    def outage(self, settings):
        self.mail.reply = "451 try later"
        yield
        self.mail.reply = "250 OK"

    def test_a_repeat_is_the_same_message(self, publisher):
        publisher.publish(sample_parcel())
        publisher.publish(sample_parcel())
        first, second = self.mail.envelopes
        assert first.content == second.content
        assert first.rcpt_tos == ["fund@example.com", "hidden@example.com"]
        assert b"hidden@" not in first.content
        assert self.mail.messages[0]["Subject"] == "[SYNTHETIC] SAMPLE 2024-01-23: 101.25 (final)"

    def test_a_name_with_line_breaks_adds_no_header(self, publisher):
        publication = replace(sample_parcel().publication, name="Öl\r\nBcc: other@example.com")
        publisher.publish(Layout().parcel(publication))
        (message,) = self.mail.messages
        assert message["Bcc"] is None
        assert "Öl" in message.get_body().get_content()

    @pytest.mark.parametrize(("reply", "fault"), [("451 busy", PassingFault), ("550 no", Refusal)])
    def test_a_refusal_is_told_from_a_passing_fault(self, publisher, reply, fault):
        self.mail.reply = reply
        with pytest.raises(fault, match=f"recipient fund@example.com: {reply}"):
            publisher.publish(sample_parcel())
        assert not self.mail.envelopes

    def test_a_wrong_password_is_a_refusal(self, publisher, monkeypatch):
        monkeypatch.setenv("MAIL_PASSWORD", "wrong")
        with pytest.raises(Refusal, match="535 to the login"):
            publisher.check()


def test_nothing_goes_in_the_clear_unless_the_settings_say_so(tmp_path):
    with mail_server() as mail:
        settings, site = {**ADDRESSES, "port": mail.port}, Site(tmp_path, 30)
        with pytest.raises(Refusal, match="STARTTLS"):
            MailPublisher(settings, site).publish(sample_parcel())
        with closing(MailPublisher(settings | {"security": "none"}, site)) as publisher:
            publisher.publish(sample_parcel())
    assert len(mail.envelopes) == 1


def test_tls_from_the_first_byte(tmp_path):
    context, ca_file = server_tls(tmp_path)
    with mail_server(ssl_context=context) as mail:
        settings = {**ADDRESSES, "port": mail.port, "security": "tls", "ca_file": ca_file}
        with closing(MailPublisher(settings, Site(tmp_path, 30))) as publisher:
            publisher.publish(sample_parcel())
    assert len(mail.envelopes) == 1
