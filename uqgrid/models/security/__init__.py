"""What overloads after an outage."""
