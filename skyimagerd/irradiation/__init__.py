"""Irradiation in kWh/m² by day and month, for the report and the dashboard alike."""
