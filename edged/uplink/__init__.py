"""From events to the broker: messages, the outbox and the MQTT client."""
