"""The limits of city and cloud brokers, against a strict mock and against mosquitto."""

import json
import os
import socket
import ssl
import subprocess
from contextlib import closing

import pytest

from edged.config.model import Config
from edged.config.mqtt import MqttConfig
from edged.config.state_dir import store_path
from edged.errors import UserError
from edged.fleet import rollout
from edged.fleet.device_registry import DeviceRegistry
from edged.sim.layout import Layout
from edged.traffic.passages import Passage
from edged.uplink.broker_limits import BrokerLimits
from edged.uplink.connection import Connection
from edged.uplink.messages import Message, health_message, vehicle_message
from edged.uplink.outbox import Outbox
from edged.uplink.plan import plans_of
from edged.uplink.probe import probe_broker
from edged.uplink.publisher import Publisher
from edged.uplink.uplink import Uplink
from tests.support.boxes import MARCH_MS, Box, answering, intervals
from tests.support.brokers import Mosquitto, certify, free_port, wait_until
from tests.support.commands import edged
from tests.support.strict_broker import StrictBroker, dropped_by_queue

LAYOUT = Layout((1, 1, -1, -1))
# At SensorThings' rate an hour takes 100 s to send.
PACED_MINUTES = int(os.environ.get("EDGED_BACKLOG_MINUTES", 4))


def backlog_of(minutes):
    """Return the messages of four lanes, each with five vehicles a minute."""
    messages = []
    for minute in range(minutes):
        for lane in "1234":
            passages = (Passage(lane, 60 * minute + n, "car", 50, False, "day") for n in range(5))
            messages += [vehicle_message("a", one, MARCH_MS) for one in passages]
            busy = json.loads(intervals("a", MARCH_MS + 60_000 * minute)[0].payload)
            fields = busy | {"lane": lane, "occupancy": 0.1}
            messages.append(Message(f"edged/a/lanes/{lane}/interval", json.dumps(fields)))
    return messages


def config_of(folder, **mqtt):
    return Config.model_validate(LAYOUT.site("a") | {"state_dir": str(folder), "mqtt": mqtt})


def publisher_with(backlog, folder, **mqtt):
    """Store a backlog during an outage, and return the publisher of the next run."""
    for keys in (mqtt | {"port": free_port()}, mqtt):
        config = config_of(folder, **keys)
        publisher = Publisher(plans_of(config), "a", Outbox(store_path(config)), config.store)
        if keys is not mqtt:
            publisher.publish(backlog)
            publisher.close(0)
    return publisher


def counts_in(messages):
    return [one for one in list(messages) if one.kind in ("vehicle", "interval")]


@pytest.mark.parametrize("most", [1, 10])
def test_an_hours_backlog_keeps_to_the_receive_maximum(most, tmp_path):
    backlog = backlog_of(60)
    with StrictBroker(ReceiveMaximum=most) as broker:
        formats = ["edged", "homeassistant", "fiware"]
        publisher_with(backlog, tmp_path, port=broker.config.port, format=formats).close(20)
    assert (broker.violations, broker.client_ids) == ([], ["edged-a"])
    assert counts_in(broker.received) == backlog
    kinds = [one.kind for one in broker.received]
    assert kinds.count("state") == kinds.count("attrs") == 240
    assert most / 2 < broker.most_in_flight <= most


@pytest.mark.parametrize("rate", [None, 10_000], ids=["default", "unpaced"])
def test_a_queue_like_frosts_drops_nothing_at_the_default_rate(rate, tmp_path):
    with StrictBroker() as broker:
        mqtt = {"port": broker.config.port, "format": "sensorthings", "messages_per_s": rate}
        publisher_with(backlog_of(PACED_MINUTES), tmp_path, **mqtt).close(20)
    assert len(set(broker.received)) == len(broker.received) == 16 * PACED_MINUTES
    dropped = dropped_by_queue(broker.times_s, places=10, service_s=0.08)
    assert dropped > 0 if rate else dropped == 0


def test_a_rate_is_shared_by_the_formats_and_live_messages_pass_the_backlog(tmp_path):
    live = vehicle_message("a", Passage("1", 9999, "car", 50, False, "day"), MARCH_MS)
    with StrictBroker() as broker:
        mqtt = {"port": broker.config.port, "format": ["edged", "fiware"], "messages_per_s": 40}
        publisher = publisher_with(backlog_of(60), tmp_path, **mqtt)
        wait_until(lambda: len(broker.received) > 20)
        publisher.publish([live])
        wait_until(lambda: live in broker.received)
        count, times_s = len(broker.received), list(broker.times_s)
        publisher.close(0)
    assert count < 500
    assert sum(one.kind == "attrs" for one in broker.received[:20]) >= 5
    assert len(times_s) <= 40 * (times_s[-1] - times_s[0]) + 17  # 16 may arrive at once


def test_default_rates_and_one_that_cannot_keep_up(tmp_path):
    for host in ("x-ats.iot.eu-west-1.amazonaws.com", "x.westeurope-1.ts.eventgrid.azure.net"):
        assert MqttConfig(host=host).rate_limit == 80
    assert MqttConfig(host="amazonaws.com.example.org").rate_limit is None
    config = config_of(tmp_path, format="sensorthings").model_dump() | {"report": {"interval_s": 1}}
    assert plans_of(Config.model_validate(config))[0].formats["sensorthings"].default_rate > 16
    config["mqtt"]["messages_per_s"] = 10
    assert "backlog will grow" in plans_of(Config.model_validate(config))[0].warnings()[-1]


@pytest.mark.parametrize(
    "limits",
    [{"MaximumQoS": 0}, {"RetainAvailable": 0}, {"RetainAvailable": 0, "takes_wills": False}],
    ids=["QoS 0", "no retain", "no will"],
)
def test_a_broker_without_a_feature_gets_everything(limits, tmp_path):
    with StrictBroker(**limits) as broker:
        publisher = publisher_with(backlog := backlog_of(3), tmp_path, port=broker.config.port)
        publisher.close(20)
        wait_until(lambda: "offline" in broker.received[-1].payload)
    assert (broker.violations, counts_in(broker.received), publisher.backlog) == ([], backlog, 0)


def test_at_qos_0_a_message_that_the_broker_never_read_is_sent_again(tmp_path):
    with StrictBroker(MaximumQoS=0) as broker:
        publisher = publisher_with([], tmp_path, port=broker.config.port)
        wait_until(lambda: broker.received)
        broker.is_deaf = True
        publisher.publish(backlog := backlog_of(1))
        wait_until(lambda: not publisher.connected)
        broker.is_deaf = False
        publisher.close(20)
    assert counts_in(broker.received) == backlog


def test_a_message_that_is_too_large_is_kept_and_told_and_blocks_no_other(tmp_path):
    backlog = backlog_of(2)
    large = backlog.pop(5)
    large = large._replace(payload=large.payload[:-1] + " " * 2000 + "}")
    with StrictBroker(MaximumPacketSize=1000) as broker:
        publisher = publisher_with([large, *backlog], tmp_path, port=broker.config.port)
        wait_until(lambda: counts_in(broker.received) == backlog and publisher.backlog == 1)
        assert "packets of only 1000 bytes" in publisher.warnings[0]
        publisher.close(0)
    with StrictBroker() as roomy:
        publisher_with([], tmp_path, port=roomy.config.port).close(20)
    assert (broker.violations, counts_in(roomy.received)) == ([], [large])


@pytest.mark.parametrize("size", [129, 131, 300])
def test_the_size_of_a_packet_is_known_to_the_byte(size):
    messages = (Message("ü", "x" * length) for length in range(size, 0, -1))
    largest = next(filter(BrokerLimits(max_packet_bytes=size).fits, messages))
    with StrictBroker(MaximumPacketSize=size) as broker, closing(Connection(broker.config)) as link:
        link.publish(largest)
        link.publish(Message("ü", f"{largest.payload}x"))
        wait_until(lambda: broker.violations)
    assert broker.received == [largest]


def test_the_brokers_keep_alive_replaces_ours():
    with StrictBroker(ServerKeepAlive=1) as broker:
        config = MqttConfig(port=broker.config.port, keepalive_s=3600)
        with closing(Connection(config)):
            wait_until(lambda: broker.pings)


def test_mosquitto_with_every_limit(tmp_path):
    limits = "max_qos 0", "retain_available false", "max_packet_size 2000", "max_keepalive 10"
    with Mosquitto(tmp_path, *limits) as broker, broker.listening() as inbox:
        publisher_with(backlog := backlog_of(3), tmp_path, port=broker.config.port).close(20)
        inbox.wait_for_offline()
        said = probe_broker(plans_of(config_of(tmp_path, port=broker.config.port))[0])
    assert counts_in(inbox) == backlog
    assert "2000 bytes, QoS 0, no retained messages, a keep-alive of 10 s" in said


@pytest.mark.parametrize("has_tls", [False, True], ids=["ws", "wss"])
def test_an_hours_backlog_over_websockets_to_mosquitto(has_tls, tmp_path):
    certificate, key = certify(tmp_path, "broker")
    lines = [
        f"listener {(port := free_port())} 127.0.0.1",
        "protocol websockets",
        "socket_domain ipv4",
    ]
    lines += [f"certfile {certificate}", f"keyfile {key}"] if has_tls else []
    mqtt = {"transport": "WebSockets", "tls": has_tls and {"ca_file": str(certificate)}}
    with Mosquitto(tmp_path, *lines) as broker, broker.listening() as inbox:
        publisher_with(backlog := backlog_of(60), tmp_path, port=port, **mqtt).close(20)
        inbox.wait_for_offline()
        with pytest.raises(UserError, match="does not take WebSockets"):
            Connection(MqttConfig(port=broker.config.port, transport="websockets"))
    assert counts_in(inbox) == backlog
    assert MqttConfig(**mqtt).port == (443 if has_tls else 80)


def test_alpn_and_an_authority_without_a_key_usage_under_python_3_13s_rules(tmp_path, monkeypatch):
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1")
    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for words in (
        f"req -new -x509 -extensions v3_ca {new_key} -subj /CN=ca -keyout ca.key -out ca.pem",
        f"req -new {new_key} -subj /CN=broker -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.pem -CAkey ca.key -extfile names -out broker.pem",
    ):
        subprocess.run(["openssl", *words.split()], cwd=tmp_path, check=True, capture_output=True)
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(tmp_path / "broker.pem", tmp_path / "broker.key")
    server.set_alpn_protocols(["x-amzn-mqtt-ca"])

    def strict_context(usual=ssl.create_default_context, **options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict_context)
    tls = {"ca_file": str(tmp_path / "ca.pem"), "alpn": "x-amzn-mqtt-ca"}
    stranger = {"ca_file": str(certify(tmp_path, "stranger")[0])}
    with StrictBroker(tls=server) as broker:
        port = broker.config.port
        with pytest.raises(ssl.SSLError, match="key usage"):
            strict_context(cafile=tls["ca_file"]).wrap_socket(
                socket.create_connection(("127.0.0.1", port)), server_hostname="127.0.0.1"
            )
        Connection(MqttConfig(port=port, tls=tls)).close()
        for keys, cause in [({"tls": stranger}, "issuer"), ({"host": "localhost"}, "mismatch")]:
            with pytest.raises(UserError, match=cause):
                Connection(MqttConfig(**{"port": port, "tls": tls} | keys))
    assert broker.protocols == ["x-amzn-mqtt-ca"]


def test_commands_make_their_own_client_ids_from_the_boxs(tmp_path):
    with StrictBroker() as broker:
        mqtt = {"port": broker.config.port, "client_id": "Mast:7"}
        (site := tmp_path / "site.yaml").write_text(config_of(tmp_path, **mqtt).model_dump_json())
        with answering([box := Box("a", tmp_path, mqtt=mqtt)]):
            wait_until(lambda: len(broker.retained) == 2)
            probe_broker(plans_of(box.settings.config)[0])
            done = edged("fleet", "status", "--config", site, "--wait", 0, check=True)
    assert "1 of 1 online" in done.stdout
    assert [one.split("-")[:2] for one in broker.client_ids] == [
        ["Mast:7"],
        ["Mast:7", "check"],
        ["Mast:7", "fleet"],
    ]


@pytest.mark.parametrize(
    "limits",
    [
        {"retains_for_wildcards": False},
        {"RetainAvailable": 0},
        {"WildcardSubscriptionAvailable": 0},
    ],
    ids=["as AWS", "no retain", "no wildcards"],
)
def test_a_push_finds_boxes_that_the_broker_does_not_list(limits, tmp_path, monkeypatch):
    monkeypatch.setattr("edged.fleet.device_registry.QUIET_S", 0.3)
    patch = {"report": {"interval_s": 300}}
    with StrictBroker(**limits) as broker:
        boxes = [Box(site, tmp_path, mqtt={"port": broker.config.port}) for site in "ab"]
        wait_until(lambda: len(broker.received) == 4)
        with answering(boxes), closing(DeviceRegistry(broker.config)) as registry:
            if "WildcardSubscriptionAvailable" in limits:
                with pytest.raises(UserError, match="name each site"):
                    registry.matching([])
            else:
                for box in boxes if "RetainAvailable" in limits else boxes[1:]:
                    box.publisher.publish_transient(
                        health_message(box.site, 0, {"config_revision": 0})
                    )
                wait_until(lambda: "b" in registry.matching(["?"], 0))
            sites = registry.matching(["a", "b"])
            results = rollout.push(registry, sites, patch, first=2, timeout_s=30)
            assert [one.outcome for one in results] == ["ok", "ok"]
    assert broker.violations == []


def request(name):
    fields = {"request_id": name, "from": "2026-01-01T00:00Z", "to": "2027-01-01T00:00Z"}
    return Message("edged/a/history/get", json.dumps(fields))


def test_a_retained_request_is_answered_before_a_newer_one(broker, tmp_path, monkeypatch):
    answer = Uplink._answer_requests

    def once_both_wait(uplink, delivery):
        if uplink._retained_requests and uplink._requests:
            answer(uplink, delivery)

    monkeypatch.setattr(Uplink, "_answer_requests", once_both_wait)
    with broker.listening() as inbox:
        inbox.connection.publish(request("retained"), retain=True).wait_for_publish()
        with closing(Box("a", tmp_path, mqtt={"port": broker.config.port})) as box:
            wait_until(lambda: box.publisher.connected)
            inbox.connection.publish(request("live"))
            wait_until(lambda: len(inbox.of("history-result")) == 2)
    assert [one["request_id"] for one in inbox.of("history-result")] == ["retained", "live"]


@pytest.mark.parametrize("is_online", [False, True], ids=["found at a start", "seen live"])
def test_a_retained_request_is_answered_once(is_online, broker, tmp_path):
    def answered():
        return [one["request_id"] for one in inbox.of("history-result")]

    with broker.listening() as inbox:
        if not is_online:
            inbox.connection.publish(request("retained"), retain=True).wait_for_publish()
        for start in range(3):
            with closing(Box("a", tmp_path, mqtt={"port": broker.config.port})) as box:
                wait_until(lambda: box.publisher.connected)
                if is_online and not start:
                    inbox.connection.publish(request("retained"), retain=True)
                inbox.connection.publish(request("live"))
                wait_until(lambda count=start + 1: answered().count("live") == count)
    assert answered() == ["retained", "live", "live", "live"]
