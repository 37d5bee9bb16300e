"""Prints each lane's intervals as they come: python subscriber.py HOST [PORT]"""

import json
import sys

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

seen = set()  # delivery is at least once


def on_connect(client, *_):
    client.subscribe("edged/+/lanes/+/interval", qos=1)


def on_message(_client, _data, message):
    interval = json.loads(message.payload)
    if interval["id"] not in seen:
        seen.add(interval["id"])
        count = interval["count"] if interval["coverage"] >= 0.75 else "not seen"
        print(interval["site"], interval["lane"], interval["start"], count, flush=True)


client = Client(CallbackAPIVersion.VERSION2)
client.on_connect, client.on_message = on_connect, on_message
client.on_subscribe = lambda *_: print("listening", flush=True)
client.connect(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 1883)
client.loop_forever()
