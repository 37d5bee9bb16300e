"""The operator's desk: many boxes, over MQTT alone."""
