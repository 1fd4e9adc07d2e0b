"""MQTT, the Modbus server and the dashboard."""
