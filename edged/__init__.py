"""Count road traffic from a camera and publish it over MQTT."""

__version__ = "0.1.0"
